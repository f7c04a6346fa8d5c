"""Puts a checked net into the form in which pandapower solves it reliably."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from omep.arrays import Floats
from omep.grid.model import BASE_MVA, LEAST_IMPEDANCE_PU
from omep.readers.pandapower.tables import MODELLED, SWITCHED, UNMODELLED, USER_INDEX, in_service, numbers


def prepare(net: pandapowerNet) -> pandapowerNet:
    """Changes `net` in place, and returns it."""
    # All equipment is given in physical units, so this only sets the base of pandapower's internal tables.
    net.sn_mva = BASE_MVA
    _detach_idle_buses(net)
    _drop_idle_elements(net)
    _renumber(net)
    _floor_impedances(net)
    return net


def _detach_idle_buses(net: pandapowerNet) -> None:
    """pandapower traces supply through the transformers at a bus out of service, and then fails on the dead island."""
    idle = net.bus.index[~in_service(net.bus)]
    for kind in ("trafo", "impedance"):
        net[kind] = net[kind][~net[kind][list(MODELLED[kind].buses)].isin(idle).any(axis=1)]
    ends = net.trafo3w[list(MODELLED["trafo3w"].buses)].stack()
    ends = ends[ends.isin(idle)]
    if len(ends):
        opened = pd.DataFrame(
            {"bus": ends.to_numpy(), "element": ends.index.get_level_values(0), "et": "t3", "closed": False},
            index=max(net.switch.index, default=0) + 1 + np.arange(len(ends)),
        )
        net.switch = pd.concat([net.switch, opened])


def _drop_idle_elements(net: pandapowerNet) -> None:
    """pandapower multiplies their parameters by zero, which does not silence a NaN."""
    for kind in UNMODELLED:
        if isinstance(net.get(kind), pd.DataFrame):
            net[kind] = net[kind].iloc[:0]
    for kind in MODELLED.keys() - {"bus"}:
        net[kind] = net[kind][in_service(net[kind])]
    for letter, kind in SWITCHED.items():
        net.switch = net.switch[(net.switch.et != letter) | net.switch.element.isin(net[kind].index)]


def _renumber(net: pandapowerNet) -> None:
    """Sorts each table and numbers it from 0, because pandapower allocates arrays as long as the largest index."""
    for kind in MODELLED:
        net[kind] = net[kind].sort_index()
    element = np.zeros(len(net.switch), dtype=np.int64)
    for letter, kind in SWITCHED.items():
        chosen = (net.switch.et == letter).to_numpy()
        element[chosen] = net[kind].index.get_indexer(net.switch.element[chosen])
    net.switch["element"] = element
    net.switch["z_ohm"] = np.nan_to_num(numbers(net.switch, "z_ohm"))

    buses = net.bus.index
    for kind, columns in MODELLED.items():
        table = net[kind]
        for column in columns.buses:
            table[column] = buses.get_indexer(table.get(column, []))
        for column in columns.numbers:
            table[column] = numbers(table, column)
        for column in columns.flags:
            table[column] = numbers(table, column) == 1
        table[USER_INDEX] = table.index
        net[kind] = table.reset_index(drop=True)


def _base_ohm(net: pandapowerNet, kind: str, bus: str) -> Floats:
    return np.asarray(numbers(net.bus, "vn_kv")[net[kind][bus]] ** 2 / BASE_MVA)


def _floor_impedances(net: pandapowerNet) -> None:
    """Gives the least impedance to whatever has less, and to a missing reactance, by which the DC start divides."""

    def floor(kind: str, resistance: str, reactance: str, least: Floats) -> None:
        r, x = numbers(net[kind], resistance), numbers(net[kind], reactance)
        net[kind][reactance] = np.where((x == 0) | (np.hypot(r, x) < least), least, x)

    lines = net.line
    lengthless = lines.length_km == 0
    lines.loc[lengthless, ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]] = 0.0
    lines.loc[lengthless, "length_km"] = 1.0
    per_km = numbers(lines, "parallel") / numbers(lines, "length_km")
    floor("line", "r_ohm_per_km", "x_ohm_per_km", LEAST_IMPEDANCE_PU * _base_ohm(net, "line", "from_bus") * per_km)
    floor("xward", "r_ohm", "x_ohm", LEAST_IMPEDANCE_PU * _base_ohm(net, "xward", "bus"))
    for way in ("ft", "tf"):
        floor("impedance", f"r{way}_pu", f"x{way}_pu", LEAST_IMPEDANCE_PU * numbers(net.impedance, "sn_mva") / BASE_MVA)
    ohm = numbers(net.switch, "z_ohm")
    net.switch["z_ohm"] = np.where(ohm > 0, np.maximum(ohm, LEAST_IMPEDANCE_PU * _base_ohm(net, "switch", "bus")), 0)
