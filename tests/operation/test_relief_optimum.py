"""The relief is the optimum that two other optimizers find."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import ndtri

import omep
from tests.operation import sunny_feeder as feeder
from tests.operation.sunny_feeder import EXACT, IS_LOAD, KVA


@cache
def windy_cigre():
    import pandapower.networks

    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    net.sgen.p_mw = np.where(net.sgen.type == "PV", 50, 3) * net.sgen.p_mw
    net.load.scaling = 0.3
    return net


def by_pandapower(net, costs, loss_cost):
    """The least cost of an hour, and its curtailment. The losses are all that is fed in, less the loads."""
    import pandapower as pp

    net, expected = copy.deepcopy(net), net.sgen.p_mw.to_numpy()
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, max_p_mw=expected, min_q_mvar=0.0, max_q_mvar=0.0)
    net.bus = net.bus.assign(min_vm_pu=0.95, max_vm_pu=1.05)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    pp.create_poly_costs(net, net.sgen.index, "sgen", loss_cost - costs)
    pp.create_poly_cost(net, 0, "ext_grid", loss_cost)
    pp.runopp(net, init="flat", calculate_voltage_angles=False, numba=False)
    curtailed = 1e3 * (expected - net.res_sgen.p_mw.to_numpy())
    return costs @ curtailed + 1e3 * loss_cost * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), curtailed.sum()


@pytest.mark.parametrize(("is_meshed", "loss_cost"), [(False, 0), (True, 6)])
def test_it_is_pandapowers_optimal_power_flow(is_meshed, loss_cost):
    net = copy.deepcopy(windy_cigre())
    net.switch.closed |= is_meshed
    costs = np.random.default_rng(1).uniform(0.5, 2, len(net.sgen))
    options = {"curtailment_costs": {f"sgen:{index}": cost for index, cost in enumerate(costs)}, "loss_cost": loss_cost}
    result = omep.relieve(omep.Study(net, voltage_limits_pu=(0.95, 1.05), **options))
    cost, curtailed = by_pandapower(net, costs, loss_cost)
    assert curtailed > 1000
    assert result.knowledge[2].cost == pytest.approx(cost, rel=1e-3)
    assert result.curtailed_kw_if_exact == pytest.approx(curtailed, rel=0.01)


def by_slsqp(kva, costs, loss_cost, flexible, ramp_kw):
    """Pokhrel's program for `kva` (steps, elements), with the power flow in place of its relaxation."""
    size = np.abs(kva.real)

    def change(x):
        down, up = x.reshape(2, *kva.shape)
        return up - down

    def cost(x):
        return (
            np.tile(costs * size, (2, 1)).ravel() @ x + loss_cost * feeder.flow(kva * (1 + change(x)))[3].sum()
        ) / 1e3

    def room(x):
        moves = np.diff((change(x) * size)[:, IS_LOAD], axis=0) / ramp_kw
        return np.concatenate([feeder.room(kva * (1 + change(x)))[:, 1:], 1 - moves, 1 + moves], axis=None)

    most = np.repeat([np.where(IS_LOAD, flexible, 1.0), flexible * IS_LOAD], len(kva), axis=0).ravel()
    bounds, constraints = [(0, own) for own in most], {"type": "ineq", "fun": room}
    found = minimize(cost, 0 * most, method="SLSQP", bounds=bounds, constraints=constraints, tol=1e-7)
    assert found.success
    return 1e3 * found.fun


@pytest.mark.parametrize(("loss_cost", "ramp_pct"), [(0, 15), (2, 500)])
def test_a_horizon_with_demand_response_is_the_optimum_of_pokhrels_program(loss_cost, ramp_pct):
    loads, sun = np.array([1.0, 0.9, 0.8, 0.9, 1.0]), np.array([0.3, 0.6, 1.1, 1.0, 0.4])
    kva = KVA * np.where(IS_LOAD, loads[:, None], sun[:, None])
    study = feeder.study(
        profiles=pd.DataFrame({"hour": range(5), "load_scale": loads, "generation_scale": sun}),
        flexible_pct={"load": 50},
        curtailment_costs={"load": 0.1, "gen:2": 1.5},
        loss_cost=loss_cost,
        max_ramp_pct=ramp_pct,
        **EXACT,
    )
    result, ramp_kw = omep.relieve(study), ramp_pct / 100 * KVA.real[IS_LOAD]
    costs = np.where(IS_LOAD, 0.1, 1.0) + 0.5 * (np.array(feeder.IDS) == "gen:2")
    assert result.knowledge[2].cost == pytest.approx(by_slsqp(kva, costs, loss_cost, 0.5, ramp_kw), rel=2e-3)

    kept = feeder.kept(result, [f"hour {hour}" for hour in range(5)])
    assert 0 <= feeder.room(kva * kept).min() < 0.01
    assert result.curtailed_kwh == pytest.approx(((1 - kept).clip(0) * np.abs(kva.real)).sum())
    assert result.knowledge[0].losses_kwh == pytest.approx(feeder.flow(kva * kept)[3].sum(), rel=1e-5)
    steepest = (np.abs(np.diff(((kept - 1) * kva.real)[:, IS_LOAD], axis=0)) / ramp_kw).max()
    assert steepest == pytest.approx(1) if ramp_pct < 100 else steepest < 1


def test_with_margins_it_is_the_cheapest_that_keeps_them():
    size, steps = np.abs(KVA.real), 0.01 * np.eye(21)
    kva, source = feeder.drawn(np.vstack([np.zeros(21), steps, -steps]))

    def room(cut):
        expected, up, down = np.split(feeder.room(kva * (1 - cut), source), [1, 22])
        return (expected[0] + ndtri(0.01) * np.linalg.norm(up - down, axis=0) / 0.02)[[4, 6, -1]]

    bounds, constraints = [(0, own) for own in 1.0 * ~IS_LOAD], {"type": "ineq", "fun": room}
    found = minimize(lambda cut: size @ cut / 1e3, 0.2 * ~IS_LOAD, bounds=bounds, constraints=constraints, tol=1e-8)
    assert found.success
    assert omep.relieve(feeder.study()).curtailed_kw == pytest.approx(1e3 * found.fun, rel=0.01)
