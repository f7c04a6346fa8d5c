"""What devices measure, as rows divided by their σ."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from omep.accuracy.network import power_scale
from omep.accuracy.rows import Quantities, Rows
from omep.arrays import Bools, Ints
from omep.grid.model import BASE_MVA, NO_BRANCH, Grid

ONE_WATT = 1e-6 / BASE_MVA  # added to the σ of every flow, so that a reading of zero is not infinitely precise

Place = Literal["bus", "line", "transformer", "customer"]


@dataclass(frozen=True)
class DeviceType:
    """A kind of meter. It measures the quantities that have an error (one σ), and no others.

    `place` says where it can sit and which flows it sees there: those of every branch at a `"bus"`, of one `"line"`
    at either end, of one `"transformer"` at a low-voltage end, or the net flow to a bus's loads and generators
    (`"customer"`). With `angle_error_deg`, its voltage and current readings are phasors.
    """

    name: str
    cost: float = 1.0
    place: Place = "bus"
    voltage_error_pct: float | None = None
    power_error_pct: float | None = None
    current_error_pct: float | None = None
    angle_error_deg: float | None = None


BUS_METER = DeviceType("bus_meter", voltage_error_pct=0.1, power_error_pct=0.5)


@dataclass(frozen=True)
class Device:
    """A device of some type at a bus, and on one of its branches if the type says so."""

    type: DeviceType
    bus: str
    branch: str | None = None


def reading_rows(
    grid: Grid, quantities: Quantities, devices: Sequence[Device], has_direction: Callable[[Ints], Bools]
) -> Rows:
    """The readings of all devices, owned by their position in `devices`. A device at a dead bus has none.

    `has_direction` tells which flows are far enough from zero for their magnitude to have a derivative.
    """
    points = _Points(grid, quantities)
    by_type: dict[DeviceType, list[int]] = defaultdict(list)
    for index, device in enumerate(devices):
        by_type[device.type].append(index)

    groups = [Rows(quantities.voltage_magnitude(np.empty(0, dtype=np.int64), np.empty(0)), np.empty(0, dtype=np.int64))]
    for kind, members in by_type.items():
        angle = None if kind.angle_error_deg is None else np.deg2rad(kind.angle_error_deg)
        if kind.voltage_error_pct is not None:
            owner, nodes = _gather(members, [points.nodes(devices[index]) for index in members])
            size = np.abs(quantities.voltage[nodes])
            groups.append(Rows(quantities.voltage_magnitude(nodes, size * kind.voltage_error_pct / 100), owner))
            if angle is not None:
                groups.append(Rows(quantities.voltage_across(nodes, size * angle), owner))

        owner, flows = _gather(members, [points.flows(devices[index]) for index in members])
        if kind.power_error_pct is not None:
            sigma_p, sigma_q = (s * kind.power_error_pct / 100 + ONE_WATT for s in power_scale(quantities.power[flows]))
            groups.append(Rows(quantities.active_power(flows, sigma_p), owner))
            groups.append(Rows(quantities.reactive_power(flows, sigma_q), owner))
        if kind.current_error_pct is not None:
            size = np.abs(quantities.current[flows])
            along = Rows(quantities.current_magnitude(flows, size * kind.current_error_pct / 100 + ONE_WATT), owner)
            if angle is None:
                groups.append(along.taken(has_direction(flows)))
            else:
                groups += [along, Rows(quantities.current_across(flows, size * angle + ONE_WATT), owner)]
    return Rows.stacked(groups)


class _Points:
    """Finds the nodes and flows that a device sees."""

    def __init__(self, grid: Grid, quantities: Quantities) -> None:
        self._quantities = quantities
        self._site = dict(zip(grid.buses.ids, grid.buses.site.tolist(), strict=True))
        self._fed = set(grid.injections.node.tolist())
        self._nodes: dict[int | None, list[int]] = defaultdict(list)
        for node, site in enumerate(grid.nodes.site.tolist()):
            self._nodes[site].append(node)
        self._terminals: dict[int | None, list[tuple[int, str]]] = defaultdict(list)
        sites = grid.nodes.site[grid.terminals.node].tolist()
        for terminal, (site, branch) in enumerate(zip(sites, grid.terminals.branch.tolist(), strict=True)):
            if branch != NO_BRANCH:
                self._terminals[site].append((terminal, grid.branches.ids[branch]))

    def nodes(self, device: Device) -> list[int]:
        return self._nodes[self._site.get(device.bus)]

    def flows(self, device: Device) -> list[int]:
        if device.type.place == "customer":
            return [self._quantities.drawn_at(node) for node in self.nodes(device) if node in self._fed]
        at_site = self._terminals[self._site.get(device.bus)]
        return [terminal for terminal, branch in at_site if device.branch in (None, branch)]


def _gather(owners: list[int], points: list[list[int]]) -> tuple[Ints, Ints]:
    """Each point's owner, and the points in one array."""
    flat = np.array([point for own in points for point in own], dtype=np.int64)
    return np.repeat(np.array(owners, dtype=np.int64), [len(own) for own in points]), flat
