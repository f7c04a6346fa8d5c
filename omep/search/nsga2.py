"""NSGA-II on pymoo, over placements as masks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.infill import InfillCriterion
from pymoo.core.population import Population
from pymoo.core.problem import Problem as PymooProblem
from pymoo.core.termination import NoTermination

from omep.arrays import Bools, Floats
from omep.search.greedy import completed, filled, prefixes, steps
from omep.search.options import SearchOptions
from omep.search.pareto import non_dominated
from omep.search.problem import Budget, Outcome, Problem, ranked

Config.warnings["not_compiled"] = False  # pymoo would print this to standard output

Objectives = Callable[[Bools], Floats]
"""From masks to (placements, objectives)."""

Repair = Callable[[Bools, np.random.Generator], Bools]


def nsga2(problem: Problem, options: SearchOptions) -> Outcome:
    """Evolve the front of cost, voltage error and current error, and pick the plan from all that was scored."""
    run, allowed = problem.run, options.allowed(problem)
    best, best_value = None, np.inf
    budget = problem.budget or Budget()

    def objectives(masks: Bools) -> Floats:
        nonlocal best, best_value, budget
        scores, costs = problem.scores(masks), masks @ problem.costs
        value = np.where(scores.ratio <= 1.0, costs, np.inf) if problem.budget is None else problem.value(scores)
        if value.min() < best_value:
            best, best_value = masks[ranked(value, scores.ratio)[0]], float(value.min())
            problem.found(best_value)
            if problem.budget is None:  # dearer placements no longer matter
                budget = Budget(cost=best_value)
        return np.column_stack([costs, scores.voltage, scores.current])

    seeds = prefixes(
        problem, np.fromiter(steps(problem, "summed", allowed=allowed) if options.head_start else (), np.int64)
    )
    archive = Archive(problem.size, 3)
    for generation in evolve_front(
        archive.recording(objectives),
        allowed,
        lambda masks, rng: trimmed(masks, problem.costs, budget, rng),
        seeds,
        options,
        problem.seed,
    ):
        run.progress("Evolving the front", generation, options.generations)
        if generation < options.generations and run.must_stop():
            break
    if best is None:
        best = completed(problem, archive.masks[ranked(problem.scores(archive.masks).excess)[0]])
    return Outcome(filled(problem, best, allowed), front=lambda: archive.masks)


class Archive:
    """The placements that no other one scored so far dominates."""

    def __init__(self, candidates: int, objectives: int) -> None:
        self.masks, self.values = np.empty((0, candidates), dtype=bool), np.empty((0, objectives))

    def recording(self, objectives: Objectives) -> Objectives:
        def record(masks: Bools) -> Floats:
            values = objectives(masks)
            all_masks, all_values = np.vstack([self.masks, masks]), np.vstack([self.values, values])
            kept = non_dominated(all_values)
            self.masks, self.values = all_masks[kept], all_values[kept]
            return values

        return record


def evolve_front(
    objectives: Objectives, allowed: Bools, repair: Repair, seeds: Bools, options: SearchOptions, seed: int
) -> Iterator[int]:
    """Run NSGA-II from the seeds and random placements, and yield each generation's number once it is scored."""
    rng = np.random.default_rng(seed)
    # Counts are spread evenly in their logarithm, as the first few meters change most.
    shares = np.exp(rng.uniform(-np.log(allowed.sum() + 1), 0.0, (options.population, 1)))
    first = np.vstack([seeds, repair((rng.random((options.population, len(allowed))) < shares) & allowed, rng)])
    first_values = objectives(first)
    yield 0

    class Placements(PymooProblem):  # type: ignore[misc]
        def _evaluate(self, masks: Bools, out: dict[str, Any], *_: Any, **__: Any) -> None:
            # Crowding in the logarithm spreads the population over small errors as well as large ones.
            out["F"] = np.log(objectives(masks.astype(bool)) + 1e-9)

    start = Population.new(
        X=first, F=np.log(first_values + 1e-9), G=np.empty((len(first), 0)), H=np.empty((len(first), 0))
    )
    start.apply(lambda individual: individual.evaluated.update("FGH"))
    algorithm = NSGA2(
        pop_size=options.population,
        n_offsprings=options.population // 2,
        sampling=start,
        mating=_Mating(allowed, repair, options),
        eliminate_duplicates=_Distinct(),
    )
    algorithm.setup(
        Placements(n_var=len(allowed), n_obj=first_values.shape[1], vtype=bool), seed=seed, termination=NoTermination()
    )
    algorithm.next()
    for generation in range(1, options.generations + 1):
        algorithm.next()
        if algorithm.termination.force_termination:  # no new placement is left to try
            return
        yield generation


def trimmed(masks: Bools, costs: Floats, budget: Budget, rng: np.random.Generator) -> Bools:
    """Each mask without meters picked at random, until it is within the budget."""
    masks = masks.copy()
    for mask in (masks[index] for index in np.flatnonzero(~budget.allows(masks, costs))):
        meters = rng.permutation(np.flatnonzero(mask))
        mask[meters[(np.arange(len(meters)) >= budget.count) | (np.cumsum(costs[meters]) > budget.cost)]] = False
    return masks


class _Distinct(DuplicateElimination):  # type: ignore[misc]
    """pymoo's default compares every pair."""

    def _do(self, population: Any, other: Any, is_duplicate: Bools) -> Bools:
        seen = set() if other is None else {individual.X.tobytes() for individual in other}
        for index, individual in enumerate(population):
            key = individual.X.tobytes()
            is_duplicate[index] |= key in seen
            seen.add(key)
        return is_duplicate


class _Mating(InfillCriterion):  # type: ignore[misc]
    """Crowded binary tournaments, uniform crossover, and a mutation that adds, drops or moves a meter.

    It works on whole arrays, which is several times faster than pymoo's operators on individuals.
    """

    def __init__(self, allowed: Bools, repair: Repair, options: SearchOptions) -> None:
        super().__init__(eliminate_duplicates=_Distinct(), n_max_iterations=10)
        self._sites, self._repair_masks, self._crossover = (
            np.flatnonzero(allowed),
            repair,
            options.crossover_probability,
        )

    def _do(self, problem: Any, population: Any, count: int, random_state: np.random.Generator, **_: Any) -> Any:
        rng, rows = random_state, np.arange(count)
        masks, rank, crowding = population.get("X", "rank", "crowding")
        best_first = masks[np.lexsort((-crowding.astype(float), rank.astype(float)))]
        children, others = best_first[rng.integers(len(masks), size=(2, 2, count)).min(axis=0)]
        crossed = (rng.random(children.shape) < 0.5) & (rng.random((count, 1)) < self._crossover)
        children = np.where(crossed, others, children)

        drops, adds = np.array([[True, True, False], [True, False, True]])[:, rng.integers(3, size=count)]
        children[rows[drops], (rng.random(children.shape) * children).argmax(axis=1)[drops]] = False
        if len(self._sites):
            children[rows[adds], rng.choice(self._sites, size=count)[adds]] = True
        return Population.new(X=self._repair_masks(children, rng))
