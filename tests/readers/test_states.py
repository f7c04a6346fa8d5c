import copy
import math
import pickle

import numpy as np
import pandapower as pp
import pytest

from omep.errors import GridError
from omep.grid.model import OperatingState
from omep.readers import load_grid, read_network
from tests.readers.laws import assert_consistent, bus_voltages, powers
from tests.readers.nets import everything, feeder

CASE = """function mpc = ring
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 2 1 0 0 1 1 0 20; 3 2 1 0.5 0 0 1 1 0 20];
mpc.gen = [1 0 0 9 -9 1.02 10 1; 3 0.5 0 9 -9 1.01 10 1];
mpc.branch = [1 2 0.02 0.04 0 0 0 0 0 0 1; 2 3 0.02 0.04 0 0 0 0 0 0 1; 1 3 0.02 0.04 0 0 0 0 0 0 0];
"""


@pytest.fixture(scope="module")
def grid():
    return load_grid(everything())


def test_scales_reach_every_kind_of_element(grid):
    scaled = pickle.loads(pickle.dumps(grid)).network.solve(OperatingState(load_scale=0.5, generation_scale=0.25))
    assert_consistent(scaled)
    before, after = powers(grid), powers(scaled)
    for name in ("load:0", "load:2", "motor:0", "ward:0", "xward:0", "asymmetric_load:0"):
        assert after[name] == pytest.approx(0.5 * before[name])
    for name in ("sgen:0", "asymmetric_sgen:0", "storage:0"):
        assert after[name] == pytest.approx(0.25 * before[name])
    assert after["gen:0"].real == pytest.approx(-0.2)
    assert abs(bus_voltages(scaled)["6"]) == pytest.approx(0.98)
    assert powers(grid.network.solve()) == before


def test_powers_come_before_scales(grid):
    wanted = {"load:2": 0.1 + 0.02j, "motor:0": 0.3 + 0.1j, "ward:0": 0.2 - 0.1j, "asymmetric_load:0": 0.3 + 0.2j}
    wanted["storage:0"] = 0.4 + 0.1j
    state = OperatingState(powers=wanted | {"sgen:0": complex(-1, math.nan)}, load_scale=2)
    after = powers(grid.network.solve(state))
    assert [after[name] for name in wanted] == pytest.approx([2 * power for power in wanted.values()])
    assert after["sgen:0"] == pytest.approx(-1 - 0.5j)
    with pytest.raises(GridError, match="motor 0 can only draw"):
        grid.network.solve(OperatingState(powers={"motor:0": 1 - 1j}))


def test_switching(grid):
    assert {"line:4", "trafo3w:0", "impedance:0", "switch:0", "switch:2"} <= grid.switchable.keys()
    net = everything()
    net.line.loc[4, "in_service"] = net.switch.loc[2, "closed"] = True
    net.trafo.loc[1, "in_service"] = net.switch.loc[1, "closed"] = False
    switched = grid.network.solve(OperatingState(open=("trafo:1", "switch:1"), close=("line:3", "line:4")))
    assert bus_voltages(switched) == pytest.approx(bus_voltages(load_grid(net)))
    assert "9" in switched.buses.ids
    assert switched.switchable == grid.switchable


def test_a_closed_line_is_checked():
    net = everything()
    net.line.loc[4, "length_km"] = np.nan
    with pytest.raises(GridError, match="line 4: length_km is empty"):
        load_grid(net).network.solve(OperatingState(close=("line:4",)))


def test_matpower_states(tmp_path):
    (tmp_path / "ring.m").write_text(CASE)
    grid = pickle.loads(pickle.dumps(load_grid(tmp_path / "ring.m")))
    assert list(grid.switchable) == ["branch:1", "branch:2", "branch:3"]
    state = OperatingState(None, {"load:3": 0j}, 0.5, 2, open=("branch:2",), close=("branch:3",))
    changed = grid.network.solve(state)
    assert_consistent(changed)
    assert changed.branches.ids == ("branch:1", "branch:3")
    assert changed.injections.ids == grid.injections.ids
    assert changed.injections.power[:2] == pytest.approx([1 + 0.5j, 0])
    assert powers(changed)["gen:2"].real == -1
    assert changed.bus_voltage_pu[2] == pytest.approx(1.01)


def test_load_cases_are_those_of_simbench():
    simbench = pytest.importorskip("simbench")
    import pandas as pd

    net = feeder()
    for kind in ("Wind_MV", "PV_MV", "WP", "Hydro_MV", "wye"):
        pp.create_sgen(net, 3, 0.4, 0.1, type=kind)
    pp.create_storage(net, 2, -0.3, 1, type="PV_Storage")
    net.load["profile"] = ["H0-A", "G2-A"]
    factors = {"pload": 0.1, "qload": 0.2, "Wind_p": 0.85, "PV_p": 0.95, "RES_p": 0.5, "Slack_vm": 1.015}
    net["loadcases"] = pd.DataFrame([dict.fromkeys(factors, 1.0), factors], index=["hL", "lPV"])
    grid = load_grid(net)
    assert grid.load_cases == ("hL", "lPV")
    assert grid.injections.classes == ("H0-A", "G2-A", "Wind_MV", "PV_MV", "WP", "Hydro_MV", "", "PV_Storage")

    expected = copy.deepcopy(net)
    for (kind, column), values in simbench.get_absolute_values(net, False).items():
        expected[kind][column] = values.loc["lPV"]
    solved = read_network(net).solve(OperatingState(load_case="lPV"))
    assert bus_voltages(solved) == pytest.approx(bus_voltages(load_grid(expected)), abs=1e-12)
