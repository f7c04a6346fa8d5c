"""On a large grid, the few candidates that are worth scoring."""

import numpy as np

from omep.arrays import Bools, Floats, Ints
from omep.search.problem import Problem, ranked


def some_failing(ratios: Floats, level: float, count: int, seed: int) -> Ints:
    """The worst target, and others over the level, drawn with chances that rise with their excess."""
    failing = ranked(-ratios)[: max(1, int((ratios > level).sum()))]
    if len(failing) <= count:
        return failing
    waiting = np.random.default_rng(seed).exponential(size=len(failing) - 1) / (ratios[failing[1:]] - level)
    return np.append(failing[0], failing[1:][np.argsort(waiting)[: count - 1]])


def shortlist(problem: Problem, mask: Bools, room: Ints, targets: Ints, size: int) -> Ints:
    """The candidates of `room` that promise most for their cost: on each target, and on all together."""
    if len(room) <= size:
        return room
    gains = problem.evaluator.tangents(mask.astype(float), targets).gains[:, room] / problem.costs[room]
    # Among those that do nearly as much for one target, the others decide.
    total = gains.sum(axis=0)
    merit = np.vstack([gains, gains * (total / (total.max() or 1.0)) ** 0.5, total])
    place = np.argsort(np.argsort(-merit.astype(np.float32), axis=1, kind="stable"), axis=1).min(axis=0)
    return np.sort(room[np.argsort(place, kind="stable")[:size]])
