"""One budget for many grids, against the enumeration of every placement in every grid."""

from itertools import product

import numpy as np
import pytest

import omep
from tests.fleet.fleets import all_placements, write_feeder, write_fleet

pytestmark = pytest.mark.usefixtures("here")


def best_ratios(tables, budget):
    """The grids' ratios, worst first, of the sharing in which that list is least."""
    options = [
        {ratios[weights <= weight + 1e-9].min(): weight for weight in np.unique(weights)[::-1]}.items()
        for weights, ratios in tables
    ]
    return min(
        sorted((ratio for ratio, _ in choice), reverse=True)
        for choice in product(*options)
        if sum(weight for _, weight in choice) <= budget + 1e-9
    )


def ratios_of(fleet):
    return sorted((grid.target_ratio for grid in fleet.grids), reverse=True)


@pytest.mark.parametrize("meters", [0, 1, 2, 4, 5, 7, 10, 14, 19])
def test_meters_are_shared_as_enumeration_shares_them(tmp_path, meters):
    grids = [*write_fleet(tmp_path, 2), write_feeder(tmp_path / "twins", 5, buses=4, islands=2)]
    fleet = omep.plan_fleet(grids, meters)
    best = best_ratios([all_placements(grid) for grid in grids], meters)
    assert ratios_of(fleet) == pytest.approx(best, rel=2e-6)
    assert (fleet.count, fleet.proven_optimal, fleet.ratio_bound) == (meters, True, fleet.target_ratio)
    assert all(grid.proven_optimal for grid in fleet.grids)


@pytest.mark.parametrize("digits", [0, 9], ids=["whole costs", "any costs"])
@pytest.mark.parametrize("budget", [0.9, 6, 11.5, 17, 26])
def test_money_is_shared_as_enumeration_shares_it(tmp_path, budget, digits):
    grids = write_fleet(tmp_path, 3)
    costs = {f"b{bus}": cost for bus, cost in enumerate(np.random.default_rng(1).uniform(1, 4, 7).round(digits))}
    fleet = omep.plan_fleet(grids, budget=budget, site_costs=costs)
    assert ratios_of(fleet) == pytest.approx(
        best_ratios([all_placements(grid, costs) for grid in grids], budget), rel=2e-6
    )
    assert fleet.cost <= budget
    assert fleet.proven_optimal


def test_a_count_ignores_costs(tmp_path):
    grids = write_fleet(tmp_path, 2)
    fleet = omep.plan_fleet(grids, 5, site_costs={"b1": 9, "b3": 0.2})
    assert ratios_of(fleet) == pytest.approx(best_ratios([all_placements(grid) for grid in grids], 5), rel=2e-6)


@pytest.mark.parametrize("method", ["greedy", "ga", "feeder-heads"])
@pytest.mark.parametrize("shared", [{"meters": 7}, {"budget": 7.5}])
def test_the_bound_holds_without_a_proof(tmp_path, method, shared):
    grids = write_fleet(tmp_path, 3)
    fleet = omep.plan_fleet(grids, **shared, method=method, options=omep.SearchOptions(population=8, generations=3))
    least = best_ratios([all_placements(grid) for grid in grids], 7)[0]
    assert fleet.ratio_bound < least <= fleet.target_ratio * (1 + 1e-9)
    assert (fleet.count, fleet.proven_optimal) == (7, False)


def test_a_grid_that_no_meter_helps_leaves_the_budget_to_the_others(tmp_path):
    stuck, other = write_fleet(tmp_path, 2)
    (tmp_path / "stuck.toml").write_text(f"grid = '{stuck.name}'\n[sites]\nexclude = {[f'b{n}' for n in range(7)]}")
    fleet = omep.plan_fleet([tmp_path / "stuck.toml", other], 3)
    assert [grid.count for grid in fleet.grids] == [0, 3]
    assert fleet.proven_optimal


def test_a_budget_beyond_all_sites_is_not_used_up(tmp_path):
    assert omep.plan_fleet(write_fleet(tmp_path, 2), 100).count == 14


def test_required_meters_are_paid_from_the_budget(tmp_path):
    grids = write_fleet(tmp_path, 3)
    fleet = omep.plan_fleet(grids, 5, required="b6")
    assert ratios_of(fleet) == pytest.approx(
        best_ratios([all_placements(g, required="b6") for g in grids], 2), rel=2e-6
    )
    assert fleet.count == 5
    with pytest.raises(omep.StudyError, match="count of 3, above the budget of 2"):
        omep.plan_fleet(grids, 2, required="b6")


def test_only_the_ends_of_the_shares_are_searched(tmp_path, here):
    fleet = omep.plan_fleet(write_fleet(tmp_path, 8, buses=12), 32)
    searches = sum(len(task.question.amounts) for task in here.tasks if task.question.kind == "search")
    assert fleet.proven_optimal
    assert searches <= 3 * 8
    assert sum(not isinstance(task.grid, bytes) for task in here.tasks) == 8, "each grid is read once"


def test_one_needy_grid_gets_far_more_than_an_equal_share(tmp_path):
    grids = write_fleet(tmp_path, 6)
    (tmp_path / "strict.toml").write_text("grid = 'grid00'\n[targets]\nmax_voltage_error_pct = 0.001")
    fleet = omep.plan_fleet([*grids[1:], tmp_path / "strict.toml"], 8)
    assert fleet.grids[-1].count == 7


def test_a_time_limit_still_spends_the_budget(tmp_path):
    fleet = omep.plan_fleet(write_fleet(tmp_path, 3), 8, time_limit=1e-9)
    assert (fleet.count, fleet.stopped, fleet.proven_optimal) == (8, "time limit", False)
    assert fleet.ratio_bound < fleet.target_ratio
