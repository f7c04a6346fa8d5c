"""True states, what meters show in them, and how far `omep.estimate` lands from the truth.

`omep.validate` does this for sound readings. These studies also need wrong ones, and meters that read P alone.
"""

import copy
import csv
import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandapower as pp

import omep

_FORECAST_ERROR, _SOURCE_ERROR = 0.2, 0.01
_VOLTAGE_ERROR, _FLOW_ERROR = 0.001, 0.005
_SMART_METER_ERROR = 0.03  # as Dimitrakopoulos assumes
_KW = 1e3  # in one per unit


@dataclass(frozen=True)
class Reading:
    """A row of a table of readings, in p.u., kW or kvar. A power without a branch is a smart meter's."""

    quantity: str
    bus: str
    branch: str | None
    phase: int | None
    value: float
    sigma: float


@dataclass(frozen=True)
class Outcome:
    """Root mean squares over all buses, branches and phases."""

    voltage_error_pct: float
    current_error_pct: float  # of the rating
    named: tuple[int, ...]  # the readings that the search for bad data named


def drawn(net: pp.pandapowerNet, rng: np.random.Generator) -> pp.pandapowerNet:
    """A copy whose powers and source voltages miss the forecast by omep's default errors."""
    net = copy.deepcopy(net)
    net.ext_grid["vm_pu"] *= rng.normal(1.0, _SOURCE_ERROR, len(net.ext_grid))
    for table in (net.load, net.sgen, net.asymmetric_load):
        for unit in ("_mw", "_mvar"):
            columns = [name for name in table.columns if name.startswith(("p_", "q_")) and name.endswith(unit)]
            table[columns] *= rng.normal(1.0, _FORECAST_ERROR, (len(table), 1))
    return net


def readings(forecast: omep.Grid, truth: omep.Grid, buses: Sequence[str], smart_meters: bool = False) -> list[Reading]:
    """Exact readings of bus meters at `buses`. Their σ are those at the forecast, as in the accuracy model."""
    pairs = zip(_shown(truth, buses, smart_meters), _shown(forecast, buses, smart_meters), strict=True)
    return [replace(true, sigma=expected.sigma) for true, expected in pairs]


def noisy(exact: Sequence[Reading], rng: np.random.Generator) -> list[Reading]:
    return [replace(own, value=float(rng.normal(own.value, own.sigma))) for own in exact]


def spoiled(sound: Sequence[Reading], index: int, factor: float) -> list[Reading]:
    return [replace(own, value=factor * own.value) if at == index else own for at, own in enumerate(sound)]


def outcome(study: omep.Study, truth: omep.Grid, given: Sequence[Reading], estimator: str, bad_data: str) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.csv"
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, [member.name for member in fields(Reading)])
            writer.writeheader()
            writer.writerows(map(asdict, given))
        found = omep.estimate(study, path, estimator=estimator, bad_data=bad_data)

    nodes, ends, branches = truth.nodes, truth.terminals, truth.branches
    site_of = dict(zip(truth.buses.ids, truth.buses.site, strict=True))
    voltage = dict(zip(zip(nodes.site, nodes.phase, strict=True), np.abs(nodes.voltage), strict=True))
    loading = {
        (branches.ids[branch], nodes.phase[node]): 100 * abs(current) / branches.rating[branch]
        for branch, node, current, is_scored in zip(
            ends.branch, ends.node, truth.terminal_current, ends.is_from_end, strict=True
        )
        if is_scored
    }
    return Outcome(
        rms([100 * (own.voltage_pu / voltage[site_of[own.bus], own.phase or 0] - 1) for own in found.buses]),
        rms([own.loading_pct - loading[own.branch, own.phase or 0] for own in found.branches]),
        tuple(index for index, own in enumerate(found.readings) if own.status == "bad"),
    )


def rms(values: Sequence[float]) -> float:
    return math.sqrt(np.mean(np.square(values)))


def _shown(grid: omep.Grid, buses: Sequence[str], smart_meters: bool) -> Iterator[Reading]:
    nodes, ends, loads = grid.nodes, grid.terminals, grid.injections
    for bus in buses:
        for node in np.flatnonzero(nodes.site == grid.buses.site[grid.buses.ids.index(bus)]):
            phase, size = int(nodes.phase[node]) or None, float(abs(nodes.voltage[node]))
            yield Reading("v", bus, None, phase, size, _VOLTAGE_ERROR * size)
            for end in np.flatnonzero((ends.node == node) & (ends.branch >= 0)):
                branch, power = grid.branches.ids[ends.branch[end]], _KW * complex(grid.terminal_power[end])
                for quantity, value in (("p", power.real), ("q", power.imag)):
                    yield Reading(quantity, bus, branch, phase, value, _sigma(_FLOW_ERROR, value, power))
    for node in np.unique(loads.node) if smart_meters else ():
        bus = grid.buses.ids[grid.buses.site.tolist().index(nodes.site[node])]
        power, phase = _KW * complex(loads.power[loads.node == node].sum()), int(nodes.phase[node]) or None
        yield Reading("p", bus, None, phase, power.real, _sigma(_SMART_METER_ERROR, power.real, power))


def _sigma(error: float, value: float, power_kva: complex) -> float:
    return error * max(abs(value), 0.1 * abs(power_kva)) + 1e-3
