"""Pareto sets, where every objective is minimized."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from omep.arrays import Floats, Ints


def non_dominated(values: ArrayLike) -> Ints:
    """The rows that no other dominates. Of rows that are equal but for rounding errors, the first."""
    return np.flatnonzero(moocore.is_nondominated(np.asarray(values, np.float32).astype(float), keep_weakly=False))


def hypervolume(values: Floats, best: Floats, worst: Floats) -> float:
    """The share of the box from `best` to `worst` that the rows dominate."""
    scaled = np.maximum((values - best) / np.where(worst > best, worst - best, 1.0), 0.0)
    return float(moocore.hypervolume(scaled, ref=np.ones(len(best))))
