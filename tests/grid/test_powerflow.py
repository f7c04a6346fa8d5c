import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy import sparse

from omep.errors import PowerFlowError
from omep.grid.powerflow import PowerFlowProblem, solve_power_flow


def chain(impedances, load):
    """A source of 1 p.u., the impedances in series, and a load at the far end."""
    count = len(impedances)
    incidence = sparse.eye_array(count, count + 1) - sparse.eye_array(count, count + 1, k=1)
    admittance = incidence.T @ sparse.diags_array(1 / np.array(impedances, dtype=complex)) @ incidence
    return PowerFlowProblem(admittance, np.append(np.zeros(count, complex), load), np.array([0]), np.array([1 + 0j]))


@pytest.mark.parametrize("load", [-3, 0, 1, 2.499])
def test_a_resistor_up_to_its_transfer_limit(load):
    assert solve_power_flow(chain([0.1], load))[1] == pytest.approx((1 + np.sqrt(1 - 0.4 * load)) / 2, abs=1e-10)


def test_a_load_beyond_the_transfer_limit():
    with pytest.raises(PowerFlowError, match="does not converge"):
        solve_power_flow(chain([0.1], 2.501))


def test_a_node_without_a_source():
    problem = PowerFlowProblem(sparse.csr_array((2, 2)), np.ones(2, complex), np.array([0]), np.array([1 + 0j]))
    with pytest.raises(PowerFlowError):
        solve_power_flow(problem)


def test_huge_admittances():
    voltage = solve_power_flow(chain([0.01 + 0.02j, 1e-8j] * 5, 1 + 0.3j))
    assert voltage[-1] == pytest.approx(solve_power_flow(chain([0.05 + 0.10000005j], 1 + 0.3j))[-1], abs=1e-7)


@pytest.mark.parametrize("function", ["case30", "case118", "create_cigre_network_lv", "example_simple"])
def test_agrees_with_pandapower(function):
    net = getattr(pandapower.networks, function)()
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    solved = net._ppc["internal"]
    expected, sources, pv = solved["V"], solved["ref"], solved["pv"]
    problem = PowerFlowProblem(solved["Ybus"], -solved["Sbus"], sources, expected[sources], pv, np.abs(expected[pv]))
    assert solve_power_flow(problem) == pytest.approx(expected, abs=1e-8)
