"""What may be changed, how far, how fast and at what cost."""

from dataclasses import dataclass

import numpy as np

from omep.accuracy.uncertainty import by_selector, selected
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
    down = by_selector(injections, options.flexible_pct, usual) / 100
    up = down * ~is_generator
    ramp = np.full(len(down), np.inf)
    if options.max_ramp_pct is not None:
        ramp = np.where(up * peak > 0, options.max_ramp_pct / 100 * hours * peak, np.inf)
    return Levers(
        down, up, by_selector(injections, options.curtailment_costs, np.ones(len(up))), ramp, options.loss_cost
    )
