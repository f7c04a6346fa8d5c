"""A radial 10 kV feeder with much PV, and a power flow of its own that owes nothing to omep."""

from functools import cache

import numpy as np
import pandas as pd

import omep

KV = 10.0
PARENT = np.array([0, 1, 2, 3, 2, 5, 0])  # of the buses 1 to 7. Line i ends at bus i.
OHM = np.array([0.5 + 0.4j, 0.7 + 0.4j, 0.9 + 0.4j, 1.2 + 0.5j, 1.0 + 0.4j, 1.3 + 0.5j, 0.8 + 0.3j])
MAX_A = np.array([260.0, 220, 160, 120, 120, 120, 90])
IDS = [*(f"load:{row}" for row in range(1, 7)), *(f"gen:{row}" for row in range(1, 5))]
BUS = np.array([1, 2, 3, 4, 6, 7, 3, 4, 6, 7])
KVA = np.array([300 + 100j, 250 + 80j, 200 + 70j, 350 + 90j, 300 + 120j, 200 + 50j, -1500, -1300, -1400 - 200j, -1900])
IS_LOAD = KVA.real > 0
EXACT = {"forecast_error_pct": 0, "source_voltage_error_pct": 0}

_BEHIND = np.eye(7)  # (lines, buses 1 to 7): whether the line feeds the bus
for _bus, _parent in enumerate(PARENT):
    if _parent:
        _BEHIND[:, _bus] += _BEHIND[:, _parent - 1]


def tables(kva=KVA):
    loads, generators = kva[IS_LOAD], -kva[~IS_LOAD]
    lines = {"from_bus": PARENT, "to_bus": range(1, 8), "r_ohm": OHM.real, "x_ohm": OHM.imag, "max_a": MAX_A}
    return {
        "buses": pd.DataFrame({"bus": range(8), "kv": KV, "source": ["yes"] + ["no"] * 7}),
        "lines": pd.DataFrame(lines),
        "loads": pd.DataFrame({"bus": BUS[IS_LOAD], "p_kw": loads.real, "q_kvar": loads.imag}),
        "generators": pd.DataFrame({"bus": BUS[~IS_LOAD], "p_kw": generators.real, "q_kvar": generators.imag}),
    }


@cache
def grid():
    return omep.load_grid(tables())


def study(**options):
    return omep.Study(grid(), **{"voltage_limits_pu": (0.95, 1.05)} | options)


def flow(kva, source=1.0):
    """For the drawn `kva` (runs, elements): voltages in p.u., loadings in %, the kVA into each line, losses in kW."""
    at_bus = np.atleast_2d(kva) @ (BUS[:, None] == np.arange(1, 8))
    source = np.broadcast_to(np.reshape(source, (-1, 1)), (len(at_bus), 1))
    voltage, ohm = source + 0j, OHM / (1000 * KV**2)
    for _ in range(25):
        current = np.conj(at_bus / voltage) @ _BEHIND.T
        voltage = source - (ohm * current) @ _BEHIND
    voltage = np.hstack([source, voltage])
    loading = 100 * np.abs(current) / (np.sqrt(3) * KV * MAX_A)
    return np.abs(voltage), loading, voltage[:, PARENT] * current.conj(), np.abs(current) ** 2 @ ohm.real


def room(kva, source=1.0):
    """(runs, places): the distance to the limits in %, of the buses and then of the lines. Negative beyond them."""
    voltage, loading, *_ = flow(kva, source)
    return np.hstack([5 - 100 * np.abs(voltage - 1), 100 - loading])


def kept(result, steps=None):
    """(steps, elements): the shares that the result orders."""
    steps = steps or [result.step]
    shares = np.ones((len(steps), len(IDS)))
    for own in result.schedule:
        shares[steps.index(own.step), IDS.index(own.element)] = own.kept_pct / 100
    return shares


def drawn(errors):
    """The true kVA and the source's voltage, for `errors` (runs, 21) of unit variance, at omep's default σ."""
    sigma_p, sigma_q = (0.2 * np.maximum(np.abs(own), 0.1 * np.abs(KVA)) for own in (KVA.real, KVA.imag))
    return KVA + sigma_p * errors[:, :10] + 1j * sigma_q * errors[:, 10:20], 1 + 0.01 * errors[:, 20]
