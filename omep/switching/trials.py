"""What a switching state is worth, by the power flow of the grid's own format."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from omep.errors import GridError
from omep.grid.model import KW_PER_UNIT, Grid
from omep.switching.sections import Sections, Setting

_ANY_ELEMENT = 1e-7  # p.u. With it, generators and idle loads are supplied too.
_SLIGHT = 1e-6


@dataclass(frozen=True)
class Trial:
    """Powers are in per unit. The defaults are those of a state without a power flow."""

    supplied: float = -math.inf  # the sum of `worth`
    losses: float = math.inf
    beyond: Mapping[str, float] = field(default_factory=dict)  # by place, as a share of the rating or nominal voltage

    @property
    def rank(self) -> tuple[float, float, float]:
        """The lowest is the best."""
        return -round(self.supplied, 9), round(sum(self.beyond.values()), 6), self.losses

    def is_no_worse_than(self, *others: "Trial") -> bool:
        """Whether no place is further beyond its limit than in one of the others."""
        return math.isfinite(self.losses) and all(
            excess <= _SLIGHT + max(other.beyond.get(place, 0.0) for other in others)
            for place, excess in self.beyond.items()
        )


Judge = Callable[[Setting], Trial]


def worth(kind: str, power: complex) -> float:
    """Of supplying an element."""
    return _ANY_ELEMENT + (max(power.real, 0.0) if kind == "load" else 0.0)


def worth_by_element(grid: Grid) -> dict[str, float]:
    injections = grid.injections
    return dict(zip(injections.ids, map(worth, injections.kinds, injections.element_power.tolist()), strict=True))


class ExactJudge:
    """A load is worth what it drew when it was first seen, so that raising its voltage supplies no more."""

    def __init__(self, sections: Sections, start: Grid, beyond: Callable[[Grid], Mapping[str, float]]) -> None:
        self._sections, self._start, self._beyond = sections, start, beyond
        self._trials: dict[Setting, Trial] = {}
        self._by_leg: dict[str, float] = {}
        self.grid = lru_cache(8)(self._solved)
        self(sections.start)

    def __call__(self, setting: Setting) -> Trial:
        if setting not in self._trials:
            grid = self.grid(setting)
            self._trials[setting] = Trial() if grid is None else self._trial(grid)
        return self._trials[setting]

    def _solved(self, setting: Setting) -> Grid | None:
        if setting == self._sections.start:
            return self._start
        assert self._start.network is not None
        try:
            return self._start.network.solve(self._sections.state(setting))
        except GridError:
            return None

    def _trial(self, grid: Grid) -> Trial:
        worths, legs = worth_by_element(grid), np.bincount(grid.injections.element).tolist()
        parts = zip(worths.items(), legs, strict=True)
        supplied = sum(count * self._by_leg.setdefault(own, value / count) for (own, value), count in parts)
        return Trial(supplied, grid.losses_kw / KW_PER_UNIT, self._beyond(grid))
