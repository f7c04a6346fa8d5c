"""Selection of parents. Each takes the population sorted best first, and returns `count` of its members.

DEAP's wheels take fitness as a share, and so favour the worst under minimization. They are given ranks instead.
"""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from deap import tools

_Member = TypeVar("_Member")

TOURNAMENT_SIZE = 4
MEAN_TOURNAMENT_SIZE = 5.4
SELECTION_PRESSURE = 1.8  # how often the best is drawn, relative to the mean


@dataclass(frozen=True, order=True)
class _Share:
    values: tuple[float]


@dataclass(frozen=True)
class _Place:
    """A place in the ranking, as DEAP sees an individual."""

    index: int
    merit: int
    share: _Share


@cache
def _places(size: int) -> list[_Place]:
    """Linear ranking: the shares fall evenly from the pressure to 2 − pressure."""
    fall = 2 * (SELECTION_PRESSURE - 1) / (size - 1)
    return [_Place(index, -index, _Share((SELECTION_PRESSURE - fall * index,))) for index in range(size)]


def tournament(population: Sequence[_Member], count: int) -> list[_Member]:
    return _drawn(population, tools.selTournament, count, TOURNAMENT_SIZE, "merit")


def fine_grained(population: Sequence[_Member], count: int) -> list[_Member]:
    """Tournaments of two neighbouring sizes, mixed so that their mean is `MEAN_TOURNAMENT_SIZE`."""
    small = int(MEAN_TOURNAMENT_SIZE)
    large_count = round(count * (MEAN_TOURNAMENT_SIZE - small))
    chosen = _drawn(population, tools.selTournament, count - large_count, small, "merit")
    chosen += _drawn(population, tools.selTournament, large_count, small + 1, "merit")
    return random.sample(chosen, count)


def roulette(population: Sequence[_Member], count: int) -> list[_Member]:
    # DEAP's roulette walks the whole wheel for every draw; this one bisects.
    return random.choices(population, [place.share.values[0] for place in _places(len(population))], k=count)


def universal(population: Sequence[_Member], count: int) -> list[_Member]:
    """Stochastic universal sampling. It returns its picks in rank order, so they are shuffled before they pair up."""
    return random.sample(_drawn(population, tools.selStochasticUniversalSampling, count, "share"), count)


def _drawn(population: Sequence[_Member], select: Callable[..., list[_Place]], *arguments: object) -> list[_Member]:
    return [population[place.index] for place in select(_places(len(population)), *arguments)]
