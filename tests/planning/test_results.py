"""Plans, fronts, comparisons, sweeps and trade-offs."""

import numpy as np
import pytest

import omep
from tests.named_grids import named_grid
from tests.random_grids import all_masks, random_grid

BRIEF = omep.SearchOptions(population=40, generations=25)


@pytest.fixture(scope="module")
def study():
    return omep.Study(named_grid("case33bw"))


def objectives(placements, over="count"):
    return np.array([[getattr(own, over), own.voltage_error_pct, own.current_error_pct] for own in placements])


def test_the_rollout_holds_the_accuracy_after_each_step_and_what_each_meter_secures(study):
    plan = study.plan()
    ids = [meter.id for meter in plan.meters]
    assert [step.meter.id for step in plan.rollout] == ids
    for done, step in enumerate(plan.rollout, start=1):
        stage = study.evaluate(ids[:done])
        assert (step.target_ratio, step.shortfalls) == (pytest.approx(stage.target_ratio), len(stage.shortfalls))
        assert step.secures.where == study.evaluate(set(ids) - {step.meter.id}).worst.where
        assert step.secures.error_pct > step.secures.target_pct


@pytest.mark.parametrize(("loss", "work"), [(1, 10**9), (1, 1_500), (0, 1)])
def test_no_step_of_a_rollout_promises_more_than_it_gives(monkeypatch, loss, work):
    for name in ("_MOST_WORK", "_LEAST_WORK", "_WORK_A_SECOND"):
        monkeypatch.setattr(f"omep.planning.rollout.{name}", work)
    study = omep.Study(named_grid("case33bw"), survive_loss=loss, existing=["5"])
    plan = study.plan(method="greedy", time_limit=50)
    ids = [meter.id for meter in plan.meters]
    promised = np.array([step.target_ratio for step in plan.rollout])
    given = np.array([study.evaluate(ids[: done + 1]).target_ratio for done in range(len(ids))])
    is_exact, is_brief = np.isclose(promised, given), any("for only" in warning for warning in plan.warnings)
    assert (is_exact | (promised > given)).all()
    assert is_exact[-1]
    assert is_brief == (work < 10**9) == (not is_exact.all())
    assert not loss or plan.target_ratio == pytest.approx(max(own.target_ratio for own in plan.losses))


def test_meters_are_ranked_by_what_their_loss_would_do(study):
    losses = study.evaluate([1, 13, 23, 30]).losses
    expected = [study.evaluate({"1", "13", "23", "30"} - {loss.meter.id}).target_ratio for loss in losses]
    assert [loss.target_ratio for loss in losses] == pytest.approx(expected)
    assert expected == sorted(expected, reverse=True)


def test_targets_out_of_reach_give_nearly_the_best_that_is_reachable(caplog):
    study = omep.Study(named_grid("case33bw"), max_current_error_pct=0.2)
    plan, best = study.plan(), study.score(np.ones((1, 33), bool))[0]
    assert "out of reach" in caplog.text
    assert (plan.meets_targets, plan.proven_optimal, plan.lower_bound) == (False, False, None)
    assert plan.reachable.current_error_pct == best[1]
    assert best[1] <= plan.current_error_pct <= 1.01 * best[1]
    assert plan.shortfalls[0] == plan.worst


def test_a_grid_that_needs_no_meter_and_one_that_can_take_none():
    grid = named_grid("case33bw")
    easy = omep.Study(grid, max_voltage_error_pct=5, max_current_error_pct=50).plan()
    assert (easy.count, easy.lower_bound, easy.proven_optimal, easy.meets_targets) == (0, 0, True, True)
    closed = omep.Study(grid, exclude=range(33))
    assert not closed.plan().meets_targets
    assert [point.count for point in closed.front().points] == [0]


def test_an_island_without_candidates_does_not_stop_the_others():
    grid = random_grid(0, buses=4, islands=2)
    plan = omep.Study(grid, existing=[0, 2], max_current_error_pct=50).plan()
    assert (plan.count, plan.proven_optimal, plan.meets_targets) == (1, True, True)


@pytest.mark.parametrize("seed", range(3))
def test_the_front_of_a_small_grid_is_the_true_one(seed):
    study, masks = omep.Study(random_grid(seed, buses=9, islands=1 + seed % 2)), all_masks(9)
    every = np.column_stack([masks.sum(axis=1), study.score(masks)])
    front = study.front(9, options=BRIEF)
    found = objectives(front.points)
    assert all((found <= row * (1 + 1e-6)).all(axis=1).any() for row in every)
    assert not any((every * (1 + 1e-6) < row).all(axis=1).any() for row in found)
    ratios = (every[:, 1:] / [0.15, 5]).max(axis=1)
    assert [point.target_ratio for point in front.curve] == pytest.approx(
        [ratios[every[:, 0] <= k].min() for k in range(10)], rel=2e-6
    )
    assert all(point.proven_optimal for point in front.curve)
    assert {point.meters for point in front.curve} == {point.meters for point in front.points if point.proven_optimal}


def test_the_front_is_never_worse_than_greedy_and_the_same_on_any_number_of_jobs(study):
    front = study.front(8, options=BRIEF, jobs=1)
    found = objectives(front.points)
    assert set(found[:, 0]) == set(range(9))
    assert not any((found <= row).all(axis=1).sum() > 1 for row in found)
    greedy = [study.plan(count, method=method) for count in range(9) for method in ("greedy", "greedy-minimax")]
    assert all((found <= row * (1 + 1e-6)).all(axis=1).any() for row in objectives(greedy))
    assert front.to_dict() == study.front(8, options=BRIEF, jobs=2).to_dict()


def test_a_front_over_cost_counts_the_required_meters():
    study = omep.Study(random_grid(1, buses=6), devices=["bus_meter", "voltage_sensor"], required=[2])
    front, masks = study.front(max_cost=3, options=BRIEF), all_masks(len(study.candidates))
    costs = 1 + masks @ [0.25 if "@" in name else 1 for name in study.candidates]
    ratios = (study.score(masks) / [0.15, 5]).max(axis=1)
    assert (front.over, front.curve[0].limit, front.curve[-1].limit) == ("cost", 1, 3)
    for point in front.curve:
        assert point.cost <= point.limit
        assert point.target_ratio == pytest.approx(ratios[costs <= point.limit].min(), rel=2e-6)
    assert study.front(options=BRIEF).over == "cost"


def test_unequal_costs_neither_move_a_proof_nor_drop_a_step(study):
    assert omep.Study(study.grid, site_costs={2: 10}).plan(1).front.over == "count"
    curve = omep.Study(study.grid, site_costs={2: 0.1 / 3}).front(max_cost=0.5, options=BRIEF).curve
    assert [point.count for point in curve] == [0, 1, 1]


def test_a_front_by_one_method_holds_that_methods_plans(study):
    curve = study.front(4, method="greedy").curve
    assert [point.target_ratio for point in curve] == pytest.approx(
        [study.plan(k, method="greedy").target_ratio for k in range(5)]
    )


def without_times(comparison):
    return [
        (own.method, own.meters, own.evaluations, own.hypervolume, [run.convergence for run in own.runs])
        for own in comparison.methods
    ]


def test_a_comparison_repeats_the_random_methods_and_measures_all_against_the_proof(study):
    arguments = {"methods": ["greedy-minimax", "random", "ga", "nsga2"], "repeats": 3, "seed": 5, "options": BRIEF}
    comparison = study.compare(jobs=1, **arguments)
    minimax, at_random, ga, nsga2 = comparison.methods
    assert (comparison.bound, comparison.bound_is_optimum) == (4, True)
    assert (minimax.best, minimax.gap_pct, minimax.optimum_share, len(minimax.runs)) == (6, 50, 0, 1)
    counts = sorted(study.plan(method="random", seed=seed).count for seed in (5, 6, 7))
    assert [at_random.best, at_random.median, at_random.worst, at_random.count] == [*counts, counts[0]]
    assert ga.optimum_share == np.mean([run.value == 4 for run in ga.runs])
    assert 0 < at_random.hypervolume < minimax.hypervolume < nsga2.hypervolume < 1
    assert all(run.convergence[-1][1] == run.value for own in comparison.methods for run in own.runs)
    assert without_times(comparison) == without_times(study.compare(jobs=2, **arguments))


def test_a_comparison_at_a_budget_measures_the_ratio(study):
    comparison = study.compare(3, methods=["greedy", "exact"], jobs=1)
    greedy, exact = comparison.methods
    assert comparison.bound == exact.best == pytest.approx(study.plan(3).target_ratio)
    assert greedy.gap_pct == pytest.approx(100 * (greedy.target_ratio / exact.target_ratio - 1))


def test_a_sweep_holds_the_plan_of_every_combination(study):
    sweep = study.sweep(current_targets_pct=[0.01, 3, 8], forecast_errors_pct=[10, 20], time_limit=300, jobs=1)
    assert len(sweep.points) == 6
    for point in sweep.points:
        options = {"max_current_error_pct": point.max_current_error_pct, "forecast_error_pct": point.forecast_error_pct}
        assert point.meets_targets == point.proven_optimal == (point.max_current_error_pct > 0.01)
        assert not point.meets_targets or point.count == omep.Study(study.grid, **options).plan().count


@pytest.mark.parametrize("method", ["nsga2", "weighted"])
def test_a_tradeoff_lies_on_the_true_front_and_reaches_both_its_ends(method):
    study, masks = omep.Study(random_grid(2, buses=12)), all_masks(12)
    squares = np.square(study._model.searched.errors(masks[masks.sum(axis=1) == 2])[:, :12])
    every = np.sqrt(np.column_stack([squares[:, 10:].mean(axis=1), squares[:, :10].mean(axis=1)]))
    points = study.tradeoff([10, 11], 2, method=method, options=BRIEF).points
    found = np.array([[point.priority_error_pct, point.other_error_pct] for point in points])
    assert len(found) > 1
    assert found.min(axis=0) == pytest.approx(every.min(axis=0))
    assert not any((every * (1 + 1e-6) < row).all(axis=1).any() for row in found)


def test_an_inspection_of_a_known_grid():
    found = omep.inspect(named_grid("case33bw"))
    assert (found.buses, found.branches, found.loops, found.loads, found.load_kw) == (
        33,
        32,
        0,
        32,
        pytest.approx(3715),
    )
    assert (found.lowest_voltage_pu, found.losses_kw) == pytest.approx((0.91309, 202.68), rel=1e-4)
    assert "No current rating for 32 branches" in found.warnings[0]
    meshed = omep.inspect(random_grid(1, buses=20, loops=2, islands=2))
    assert ([island.loops for island in meshed.islands], len(meshed.rings)) == ([2, 0], 2)
