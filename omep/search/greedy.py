"""Greedy placement: add the meter that helps most for its cost, one at a time.

The summed rule lowers the sum of all excesses over the targets. The others lower a worst case, which is flat under most
additions, and break their ties by that sum; only Paruta's rule, as published, takes the first candidate of a tie.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from omep.arrays import Bools, Floats, Ints
from omep.scoring import Scores
from omep.search.options import SearchOptions
from omep.search.problem import Budget, Outcome, Problem, ranked
from omep.search.run import Run

Rule = Literal["summed", "paruta", "minimax", "voltage", "current"]

# A step scores every candidate up to this much work (`Problem.scan_work`), and only the best few beyond it.
_FULL_SCAN_WORK = 4_000_000
_RESCORED = 64
_TIGHTENING = 0.7  # where a budget outlasts the targets, the summed rule aims at this share of the ratio reached


def greedy(problem: Problem, options: SearchOptions) -> Outcome:
    mask = problem.part_by_part(lambda part: plan_greedily(part, "summed", allowed=options.allowed(part)))
    return Outcome(mask, front=partial(_front, problem, "summed", mask))


def greedy_minimax(problem: Problem, options: SearchOptions) -> Outcome:
    mask = plan_greedily(problem, "paruta", allowed=options.allowed(problem))
    return Outcome(mask, front=partial(_front, problem, "paruta", mask))


def _front(problem: Problem, rule: Rule, mask: Bools) -> Bools:
    unhurried = replace(problem, budget=Budget(), run=Run())
    return prefixes(problem, np.fromiter(steps(unhurried, rule, allowed=mask), dtype=np.int64))


def plan_greedily(
    problem: Problem, rule: Rule, start: Bools | None = None, allowed: Bools | None = None, level: float = 1.0
) -> Bools:
    """A plan that meets `level` or uses up the budget, even if the run is stopped."""
    mask = problem.nothing() if start is None else start.copy()
    for candidate in steps(problem, rule, mask, allowed, level):
        mask[candidate] = True
        if problem.budget is not None:
            problem.found(float(problem.value(problem.scores(mask))[0]))
        if start is None:
            problem.run.progress("Adding meters", int(mask.sum()), None)
    if problem.budget is None:
        mask = completed(problem, mask, level)
        problem.found(problem.cost(mask))
        return mask
    return filled(problem, mask, allowed)


def steps(
    problem: Problem, rule: Rule, start: Bools | None = None, allowed: Bools | None = None, level: float = 1.0
) -> Iterator[int]:
    """The candidates in the order that the rule adds them, until `level` is met or the budget is used up."""
    mask = problem.nothing() if start is None else start.copy()
    gains = np.full((2, problem.size), np.inf)
    while True:
        now = problem.scores(mask, level)
        room = (problem.budget or Budget()).room(mask, problem.costs)
        room = room if allowed is None else room[allowed[room]]
        if not len(room) or (problem.budget is None and now.ratio[0] <= level) or problem.run.must_stop():
            return
        if 0.0 < now.ratio[0] <= level:
            level = _TIGHTENING * float(now.ratio[0])
            now, gains = problem.scores(mask, level), np.full_like(gains, np.inf)
        best = _best_addition(problem, rule, mask, room, now, level, gains)
        mask[best] = True
        yield best


def _best_addition(
    problem: Problem, rule: Rule, mask: Bools, room: Ints, now: Scores, level: float, gains: Floats
) -> int:
    """The best of `room`. `gains` (2, candidates) holds each one's last known gain and tie-break, and is updated.

    On a large grid, a gain from an earlier step stands in as an upper bound, as gains shrink while meters are added
    (Minoux's lazy rule). That holds for sums, but not for the worst case, which moves: the other rules choose among
    the candidates that the summed rule has scored afresh.
    """
    if problem.scan_work <= _FULL_SCAN_WORK:
        gains[:, room] = np.inf
    is_fresh = np.zeros(problem.size, dtype=bool)
    batch = _RESCORED
    while True:
        order = room[ranked(-gains[1, room])]
        if is_fresh[order[0]] or (is_fresh.any() and problem.run.must_stop()):
            fresh = room[is_fresh[room]]
            return int(fresh[ranked(*-gains[: 1 if rule == "paruta" else 2, fresh])[0]])
        stale = order[~is_fresh[order]]
        chosen = np.sort(stale[: max(batch, int(np.isinf(gains[1, stale]).sum()))])
        after = problem.additions(mask, chosen, level)
        gains[:, chosen] = (_criteria(problem, rule, now) - _criteria(problem, rule, after)) / problem.costs[chosen]
        is_fresh[chosen] = True
        batch *= 2


def _criteria(problem: Problem, rule: Rule, scores: Scores) -> Floats:
    """(2, placements): what the rule lowers, and the sum that breaks its ties."""
    summed = scores.excess if problem.objective == "ratio" else scores.squares
    worst = {"voltage": scores.voltage, "current": scores.current}.get(rule, scores.ratio)
    first = summed if rule == "summed" else worst if rule == "paruta" else worst.astype(np.float32)
    return np.array([first, summed])


def completed(problem: Problem, mask: Bools, level: float = 1.0) -> Bools:
    """`mask` with enough meters to meet `level`, in few evaluations: ever more of the best connected."""
    order = ranked(-problem.traits.connections / problem.costs)
    order, mask, count = order[~mask[order]], mask.copy(), 0
    while count < len(order) and problem.ratio(mask) > level:
        count += 1 + count // 4
        mask[order[:count]] = True
    return mask


def filled(problem: Problem, mask: Bools, allowed: Bools | None = None) -> Bools:
    """`mask` with the best-connected candidates that the budget still allows. A meter never hurts."""
    mask = mask.copy()
    while problem.budget is not None and len(room := problem.budget.room(mask, problem.costs)):
        is_left_out = np.zeros(len(room)) if allowed is None else ~allowed[room]
        mask[room[ranked(is_left_out, -problem.traits.connections[room] / problem.costs[room])[0]]] = True
    return mask


def prefixes(problem: Problem, order: Ints) -> Bools:
    """(len(order) + 1, candidates): none of `order`, its first, its first two, and so on."""
    position = np.full(problem.size, len(order))
    position[order] = np.arange(len(order))
    return np.asarray(position < np.arange(len(order) + 1)[:, None])
