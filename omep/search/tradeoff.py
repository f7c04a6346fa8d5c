"""Subasic's study of two objectives at a fixed count: by NSGA-II, or by one weighted GA after another."""

import numpy as np

from omep.arrays import Bools, Floats
from omep.search.genetic.evolution import evolve, seeded
from omep.search.nsga2 import Objectives, evolve_front
from omep.search.options import SearchOptions
from omep.search.pareto import non_dominated
from omep.search.problem import Problem, ranked

WEIGHTS = np.linspace(1.0, 0.0, 11)  # of the first objective


def by_nsga2(problem: Problem, objectives: Objectives, count: int, options: SearchOptions) -> Bools:
    allowed = options.allowed(problem)

    def at_count(masks: Bools, rng: np.random.Generator) -> Bools:
        keys = masks + rng.random(masks.shape) - 2 * ~allowed
        return np.asarray(keys >= np.partition(keys, -count, axis=1)[:, [-count]])

    return evolve_front(problem, objectives, 2, at_count, np.empty((0, problem.size), dtype=bool), options)


def by_weights(problem: Problem, objectives: Objectives, count: int, options: SearchOptions) -> Bools:
    """The best placement of each weighted sum, without those that another dominates."""
    winners = []
    with seeded(problem.seed):
        for index, weight in enumerate(WEIGHTS):
            problem.run.progress("Evolving weighted sums", index, len(WEIGHTS))
            winners.append(_weighted(problem, objectives, weight, count, options))
    masks = np.array(winners)
    return np.asarray(masks[non_dominated(objectives(masks))])


def _weighted(problem: Problem, objectives: Objectives, weight: float, count: int, options: SearchOptions) -> Bools:
    def fitness(masks: Bools) -> Floats:
        values = objectives(masks)
        return np.array([values @ [weight, 1 - weight], values.sum(axis=1)])

    best, best_values = problem.nothing(), (np.inf, np.inf)
    for masks, values in evolve(fitness, options.allowed(problem), count, True, options):
        values = np.where(masks.sum(axis=1) <= count, values, np.inf)
        first = ranked(*values)[0]
        if tuple(values[:, first]) < best_values:
            best, best_values = masks[first], tuple(values[:, first])
        if problem.run.must_stop():
            break
    return best
