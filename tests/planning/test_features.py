"""Each feature of a study, against enumeration over plain studies that know nothing of it."""

from statistics import NormalDist

import numpy as np
import pytest

import omep
from omep.grid.model import OperatingState
from tests.accuracy.evaluators import errors_of
from tests.named_grids import named_grid
from tests.random_grids import all_masks, random_grid, random_network

SCENARIOS = [{"load_scale": 1.3, "generation_scale": 0.0}, {"load_scale": 0.3, "generation_scale": 1.5}]


def ratios_of_all(grid, states=({},), limits=(0.15, 5.0), **options):
    """The candidates, and the target ratio of every subset: that of number k has the meters of k's bits."""
    studies = [omep.Study(grid.network.solve(OperatingState(**state)), **options) for state in states]
    masks = all_masks(len(studies[0].candidates))
    return (
        studies[0].candidates,
        masks,
        np.max([(study.score(masks) / limits).max(axis=1) for study in studies], axis=0),
    )


def after_a_loss(ratios):
    numbers = np.arange(len(ratios))
    return np.max([ratios[numbers & ~(1 << bit)] for bit in range(len(ratios).bit_length() - 1)], axis=0)


def rated_network(seed, **shape):
    """A missing rating depends on all scenarios together, which the plain studies do not see."""
    network = random_network(seed, **shape)
    links = tuple(type(link)(**{**vars(link), "rating": np.nan_to_num(link.rating, nan=0.5)}) for link in network.links)
    return type(network)(network.buses, links, network.elements, network.sources)


def assert_cheapest(plan, costs, is_valid):
    assert plan.cost == pytest.approx(costs[is_valid].min())
    assert plan.lower_bound == plan.cost
    assert plan.proven_optimal
    assert plan.meets_targets


@pytest.mark.parametrize("seed", range(4))
def test_scenarios_with_a_ring_that_closes(seed):
    network = rated_network(seed, buses=10, open_ties=1)
    states = [*SCENARIOS, {"close": (network.links[-1].id,)}]
    _, masks, ratios = ratios_of_all(network.solve(), states, (0.1, 2.5))
    plan = omep.Study(network.solve(), scenarios=states, max_voltage_error_pct=0.1, max_current_error_pct=2.5).plan()
    assert_cheapest(plan, masks.sum(axis=1), ratios <= 1)
    deciding = states[int(plan.worst.scenario.split()[-1]) - 1]
    alone = omep.Study(network.solve(), scenarios=[deciding], max_voltage_error_pct=0.1, max_current_error_pct=2.5)
    assert alone.evaluate(plan).target_ratio == pytest.approx(plan.target_ratio)


@pytest.mark.parametrize("seed", range(4))
def test_existing_required_and_excluded_sites(seed):
    grid = random_grid(seed, buses=11)
    _, masks, ratios = ratios_of_all(grid, limits=(0.15, 3.0))
    plan = omep.Study(grid, existing=[1], required=[10], exclude=[4, 6], max_current_error_pct=3).plan()
    is_valid = (ratios <= 1) & masks[:, 1] & masks[:, 10] & ~masks[:, 4] & ~masks[:, 6]
    assert_cheapest(plan, masks.sum(axis=1) - 1, is_valid)
    assert [meter.bus for meter in plan.existing] == ["1"]


@pytest.mark.parametrize("seed", range(4))
def test_the_loss_of_a_meter_existing_ones_too(seed):
    grid = random_grid(seed, buses=11, islands=1 + seed % 2)
    _, masks, ratios = ratios_of_all(grid, limits=(0.15, 5.0))
    study = omep.Study(grid, survive_loss=1, existing=[3])
    plan, worst = study.plan(), after_a_loss(ratios)
    assert_cheapest(plan, masks.sum(axis=1) - 1, (worst <= 1) & masks[:, 3])
    assert plan.target_ratio == pytest.approx(plan.losses[0].target_ratio)
    assert study.plan(4).target_ratio == pytest.approx(worst[masks[:, 3] & (masks.sum(axis=1) == 5)].min(), rel=2e-6)


@pytest.mark.parametrize(
    ("device", "cost"),
    [
        ("voltage_sensor", 0.25),
        ("transformer_meter", 0.5),
        ("feeder_meter", 0.5),
        ("current_sensor", 0.2),
        ("smart_meter", 0.1),
        ("micro_pmu", 3),
    ],
)
def test_the_choice_between_two_device_types(device, cost):
    grid, devices = random_grid(1, buses=6), ["bus_meter", device]
    candidates, masks, ratios = ratios_of_all(grid, limits=(0.075, 2.0), devices=devices)
    plan = omep.Study(grid, devices=devices, max_voltage_error_pct=0.075, max_current_error_pct=2).plan()
    assert_cheapest(plan, masks @ [cost if "@" in name else 1 for name in candidates], ratios <= 1)


@pytest.mark.parametrize("seed", range(5))
def test_scenarios_costs_two_device_types_and_the_loss_of_a_meter_together(seed):
    grid, devices = rated_network(seed, buses=7).solve(), ["bus_meter", "voltage_sensor"]
    site_costs = np.random.default_rng(seed).integers(1, 4, 7)
    candidates, masks, ratios = ratios_of_all(grid, SCENARIOS, (0.085, 8.0), devices=devices)
    costs = masks @ [site_costs[int(name.split("@")[-1])] * (0.25 if "@" in name else 1) for name in candidates]
    study = omep.Study(
        grid,
        scenarios=SCENARIOS,
        site_costs=dict(enumerate(site_costs)),
        devices=devices,
        survive_loss=1,
        max_voltage_error_pct=0.085,
        max_current_error_pct=8,
    )
    assert_cheapest(study.plan(), costs, after_a_loss(ratios) <= 1)


def test_separate_targets_at_a_confidence_level():
    grid = random_grid(2, buses=10)
    branch, sigmas = grid.branches.ids[-1], NormalDist().inv_cdf(0.995)
    masks = all_masks(10)
    limits = np.array([0.4] * 9 + [0.17] + [14.0] * (len(grid.branches.ids) - 1) + [2.0])
    is_valid = (sigmas * omep.Study(grid)._model.searched.errors(masks) <= limits).all(axis=1)
    options = {"bus_targets_pct": {9: 0.17}, "branch_targets_pct": {branch: 2}, "confidence_pct": 99}
    plan = omep.Study(grid, max_voltage_error_pct=0.4, max_current_error_pct=14, **options).plan()
    assert_cheapest(plan, masks.sum(axis=1), is_valid)
    assert plan.buses[9].target_pct == pytest.approx(0.17 / 2.5758, rel=1e-4)


@pytest.mark.parametrize(
    "errors", [{"shared_errors": [{"elements": ["load"], "correlation": 0.7}]}, {"element_errors_pct": {"sgen": 60}}]
)
def test_other_forecast_errors(errors):
    grid = random_grid(2, buses=10, islands=2)
    _, masks, ratios = ratios_of_all(grid, limits=(0.15, 3.0), **errors)
    assert_cheapest(omep.Study(grid, max_current_error_pct=3, **errors).plan(), masks.sum(axis=1), ratios <= 1)


def test_a_filter():
    grid = random_grid(3, buses=11)
    _, masks, ratios = ratios_of_all(grid)
    is_empty = ~np.isin(np.arange(11), grid.injections.node)
    assert_cheapest(
        omep.Study(grid, only="not-empty").plan(), masks.sum(axis=1), (ratios <= 1) & ~masks[:, is_empty].any(axis=1)
    )


def test_filters_on_a_real_grid():
    grid = named_grid("cigre_lv")
    assert omep.Study(grid, only="substations").candidates == ["0", "2", "21", "24"]
    assert omep.Study(grid, only=["substations", "0.4 kV"]).candidates == ["2", "21", "24"]


def test_buses_that_a_switch_joins_are_one_site_until_a_scenario_opens_it():
    grid = named_grid("cigre_lv")
    study = omep.Study(grid, existing=["1"], exclude=["20"])
    assert not {"0", "1", "20", "23"} & set(study.candidates)
    assert study.evaluate(["0", "5", "5"]).count == 1
    parted = omep.Study(grid, scenarios=[{"name": "whole"}, {"name": "parted", "open": ["switch:1"]}])
    assert {"0", "20"} <= set(parted.candidates)
    assert any('Scenario "parted"' in warning for warning in parted.warnings)


def test_closing_all_ties_in_a_scenario_gives_the_meshed_grid():
    ties = [f"line:{index}" for index in range(32, 37)]
    _, branches = errors_of(
        omep.Study(named_grid("case33bw"), scenarios=[omep.Scenario(close=ties)]).evaluate([2, 12, 29])
    )
    assert branches["line:0"] == pytest.approx(0.69761, rel=1e-4)
    assert set(ties) <= set(branches)


def test_profiles_become_their_extreme_hours(tmp_path):
    (tmp_path / "day.csv").write_text("time,load_scale,load:23\nnight,0.3,100\nnoon,0.7,200\nevening,1.1,900\n")
    study = omep.Study(named_grid("case33bw"), profiles=tmp_path / "day.csv", profile_hours=2)
    scenarios = study.evaluate().record.study["scenario"]
    assert [
        (scenario["name"].split()[0], scenario["p_kw"]["load:23"] * scenario["load_scale"]) for scenario in scenarios
    ] == [
        ("evening", pytest.approx(900)),
        ("night", pytest.approx(100)),
    ]
    assert omep.Study(study.grid, scenarios=scenarios).evaluate([5]).buses == study.evaluate([5]).buses


def test_a_new_device_type_and_a_changed_one():
    grid = random_grid(1, buses=6)
    twin = {"name": "twin", "cost": 0.5, "voltage_error_pct": 0.1, "power_error_pct": 0.5}
    plain, cheap = omep.Study(grid).plan(), omep.Study(grid, device_types=[twin]).plan()
    assert ({meter.device for meter in cheap.meters}, cheap.cost) == ({"twin"}, plain.cost / 2)
    coarse = omep.Study(grid, device_types=[{"name": "bus_meter", "voltage_error_pct": 0.2}])
    assert coarse.evaluate([0]).buses[0].voltage_error_pct == pytest.approx((1 + 0.2**-2) ** -0.5, rel=1e-3)
