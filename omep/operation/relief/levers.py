"""What may be changed, how far, how fast and at what cost."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from omep.accuracy.uncertainty import selected
from omep.arrays import Complexes, Floats
from omep.grid.model import Injections
from omep.study.options import StudyOptions

_LEAST_POWER_FACTOR = 0.1  # below it an element is there for its Q, which a price on P would give away


@dataclass(frozen=True, eq=False)
class Levers:
    """One entry an element. A change is a share of its power, so −0.3 leaves it 70 % of its P and of its Q."""

    down: Floats
    up: Floats  # 0 for a generator
    cost: Floats
    ramp: Floats  # the most by which its change may move from step to step, in per unit
    loss_cost: float

    def bounds(self, power: Complexes) -> tuple[Floats, Floats]:
        """The lowest and the highest change, for `power` (steps, elements)."""
        moves = np.abs(power.real) > _LEAST_POWER_FACTOR * np.abs(power)
        return -self.down * moves, self.up * moves


def levers_of(options: StudyOptions, injections: Injections, peak: Floats, hours: float) -> Levers:
    """`peak` is each element's largest |P| in the horizon, whose steps last `hours`."""
    is_generator = np.array(injections.kinds, dtype=str) == "generator"
    usual = 100.0 * (is_generator | selected(injections, options.flexible))
    down = _by_element(injections, options.flexible_pct, usual) / 100
    up = down * ~is_generator
    ramp = np.full(len(down), np.inf)
    if options.max_ramp_pct is not None:
        ramp = np.where(up * peak > 0, options.max_ramp_pct / 100 * hours * peak, np.inf)
    return Levers(
        down, up, _by_element(injections, options.curtailment_costs, np.ones(len(up))), ramp, options.loss_cost
    )


def _by_element(injections: Injections, given: Mapping[str, float], usual: Floats) -> Floats:
    """An id counts before a class, a table and a kind."""
    chosen = {word.casefold(): value for word, value in given.items()}
    ids, classes = ([word.casefold() for word in own] for own in (injections.ids, injections.classes))
    for group in sorted(
        chosen.keys() - set(ids), key=lambda word: (word in classes, word not in injections.kinds, word)
    ):
        usual = np.where(selected(injections, (group,)), chosen[group], usual)
    return np.array(list(map(chosen.get, ids, usual.tolist())), dtype=float)
