"""What meters read: one model of readings, for the predicted accuracy and for the real estimators."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from omep.accuracy.devices import BUS_METER, CATALOG, Device
from omep.accuracy.rows import Quantities, Rows
from omep.accuracy.targets import rated_flows, ratings
from omep.accuracy.uncertainty import power_scale
from omep.arrays import Bools, Floats, Ints
from omep.grid.model import BALANCED, BASE_MVA, NEUTRAL, NO_BRANCH, Grid, Measurement, Quantity

ONE_WATT = 1e-6 / BASE_MVA  # added to the σ of every flow, so that a reading of zero is not infinitely precise

# For a file's measurements that come without a σ.
_DEFAULT_ERRORS = CATALOG["micro_pmu"].errors | CATALOG["current_sensor"].errors | BUS_METER.errors

Instrument: TypeAlias = Device | tuple[Measurement, ...]
"""What fails as one: a device, or a file's measurements at one site."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Sorted by owner. `point` is a node for "v" and "va", and a flow of `Quantities` for the others."""

    quantity: NDArray[np.str_]
    point: Ints
    sigma: Floats  # per unit. An angle's is that of the arc: its σ in radians times the phasor's magnitude.
    owner: Ints

    def taken(self, which: Ints | Bools) -> "Readings":
        return Readings(self.quantity[which], self.point[which], self.sigma[which], self.owner[which])

    def rows(self, quantities: Quantities) -> Rows:
        """The readings' rows, divided by their σ."""
        return Rows(quantities.mixed_rows(self.quantity, self.point, self.sigma), self.owner)


def readings_of(
    grid: Grid,
    quantities: Quantities,
    instruments: Sequence[Instrument],
    has_direction: Callable[[Ints], Bools],
    full_scale: float = 0.0,
    rated: Mapping[str, float] | None = None,
) -> Readings:
    """The readings of all instruments, owned by their position. One at a dead bus has none.

    A current's magnitude without its angle is left out where `has_direction` says that it has no useful derivative.
    The share `full_scale` of a flow's rating adds to its σ, unless the device has a share of its own or the σ is given.
    `rated` holds the branches' ratings, where other operating states have a say in them.
    """
    if not instruments:
        return Readings(np.empty(0, "U2"), np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))
    points = Points(grid, quantities)
    found: list[tuple[str, int, float, float, int]] = []
    for owner, instrument in enumerate(instruments):
        if isinstance(instrument, Device):
            for quantity, error in instrument.type.errors.items():
                found += [(quantity, point, error, np.nan, owner) for point in points.of_device(instrument, quantity)]
        else:
            for given in instrument:
                error = _DEFAULT_ERRORS[given.quantity]
                found += [(given.quantity, point, error, given.sigma, owner) for point in points.of_measurement(given)]

    table = np.array(
        found, dtype=[("quantity", "U2"), ("point", int), ("error", float), ("sigma", float), ("owner", int)]
    )
    name, point = table["quantity"], table["point"]
    is_flow = ~np.isin(name, ("v", "va"))
    flow = np.where(is_flow, point, 0)
    scale_p, scale_q = power_scale(quantities.power[flow])
    size = np.where(is_flow, np.abs(quantities.current[flow]), np.abs(quantities.voltage[np.where(is_flow, 0, point)]))
    own = [each.type.full_scale_error_pct if isinstance(each, Device) else None for each in instruments]
    shares = np.array([full_scale if error is None else error / 100 for error in own])
    floor, of_rating = ONE_WATT * is_flow, shares[table["owner"]] * is_flow
    if of_rating.any():
        of_rating *= rated_flows(grid, rated or ratings([grid]))[flow]
    relative = table["error"] * np.select([name == "p", name == "q"], [scale_p, scale_q], size) + floor + of_rating
    given_sigma = np.where(np.isin(name, ("va", "ia")), table["sigma"] * size + floor, table["sigma"])
    readings = Readings(name, point, np.where(np.isnan(given_sigma), relative, given_sigma), table["owner"])

    key = readings.owner * len(quantities.current) + point
    bare = np.flatnonzero((name == "i") & ~np.isin(key, key[name == "ia"]))
    return readings.taken(np.delete(np.arange(len(key)), bare[~has_direction(point[bare])]))


class Points:
    """Finds the nodes and flows that an instrument sees. Neutral conductors are not metered."""

    def __init__(self, grid: Grid, quantities: Quantities) -> None:
        self._quantities, self._phase = quantities, grid.nodes.phase
        self._site = dict(zip(grid.buses.ids, grid.buses.site.tolist(), strict=True))
        self._fed = {*grid.injections.node.tolist(), *grid.injections.return_node.tolist()}
        is_phase, terminals = grid.nodes.phase != NEUTRAL, grid.terminals
        self._nodes = _BySite(grid, np.arange(len(is_phase)), is_phase)
        self._terminals = _BySite(grid, terminals.node, is_phase[terminals.node] & (terminals.branch != NO_BRANCH))
        self._branch, self._branch_ids = terminals.branch, grid.branches.ids

    def of_device(self, device: Device, quantity: Quantity) -> list[int]:
        return self._find(quantity, device.bus, device.branch, device.type.place == "customer")

    def of_measurement(self, measurement: Measurement) -> list[int]:
        points = self._find(measurement.quantity, measurement.bus, measurement.branch, measurement.branch is None)
        nodes = points if measurement.quantity in ("v", "va") else self._quantities.flow_node[points]
        return [
            point
            for point, node in zip(points, nodes, strict=True)
            if measurement.phase in (BALANCED, self._phase[node])
        ]

    def _find(self, quantity: Quantity, bus: str, branch: str | None, is_drawn: bool) -> list[int]:
        site = self._site.get(bus)
        if quantity in ("v", "va"):
            return self._nodes[site]
        if is_drawn:
            return [self._quantities.drawn_at(node) for node in self._nodes[site] if node in self._fed]
        return [own for own in self._terminals[site] if branch is None or branch == self._branch_ids[self._branch[own]]]


class _BySite:
    """The positions in `nodes` that count, at each site."""

    def __init__(self, grid: Grid, nodes: Ints, counts: Bools) -> None:
        own = np.flatnonzero(counts)
        site = grid.nodes.site[nodes[own]]
        self._own: list[int] = own[np.argsort(site, kind="stable")].tolist()
        self._start = [0, *np.cumsum(np.bincount(site, minlength=grid.site_count)).tolist()]

    def __getitem__(self, site: int | None) -> list[int]:
        return [] if site is None else self._own[self._start[site] : self._start[site + 1]]
