"""The steps of a table of profiles or of a history, with the powers that are expected in each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from omep.arrays import Bools, Complexes, Floats, Ints
from omep.errors import StudyError
from omep.forecasting.day_ahead import day_ahead
from omep.forecasting.powers import element_powers
from omep.readers.history.model import HOUR
from omep.readers.history.stamps import NONE, read_stamps
from omep.readers.tables.profiles import read_hours
from omep.study.opened import OpenStudy

_STEPS_AT_ONCE = 1024  # a year of all elements' complex powers would take gigabytes


@dataclass(frozen=True, eq=False)
class Horizon:
    names: Sequence[str]
    hours: float  # of a step
    follows: Bools  # whether a step comes right after the one before it
    powers: Callable[[Ints], Complexes]  # (steps, elements): drawn, in per unit

    @classmethod
    def of_one(cls, name: str, power: Complexes) -> "Horizon":
        return cls([name], 1.0, np.zeros(1, dtype=bool), lambda rows: power[None][rows])

    @cached_property
    def active(self) -> Floats:
        """(steps, elements), in single precision."""
        parts = np.array_split(np.arange(len(self.names)), -(-len(self.names) // _STEPS_AT_ONCE))
        return np.vstack([self.powers(rows).real.astype(np.float32) for rows in parts])


def horizon_of(study: OpenStudy) -> Horizon | None:
    """The profiles come first. A history then only gives the errors."""
    if study.profiles is not None:
        table, faults = read_hours(study.profiles, study.grid)
        if table is None:
            raise StudyError("\n".join(faults))
        return Horizon(table.names, *_spacing(table.labels), table.powers)
    if (history := study.history) is None:
        return None
    first, kw = 0 if study.options.until is None else history.until, day_ahead(history).kw
    steps = first + np.flatnonzero(np.isfinite(kw[first:]).any(axis=1))
    if not len(steps):
        raise StudyError(f"The history has no step from {study.options.until} on. Choose an earlier date.")
    return Horizon(
        history.labels(steps),
        history.timeline.step / HOUR,
        np.append(False, np.diff(steps) == 1),
        lambda rows: element_powers(study.grid, history.elements, kw[steps[rows]]),
    )


def _spacing(labels: Sequence[str]) -> tuple[float, Bools]:
    """A row lasts an hour, unless the rows' times are closer. A change of the clock is no gap."""
    for day in ("", "2001-01-01 ") if all(":" in label for label in labels) else ():
        try:
            stamps, which = read_stamps(pd.Series([day + label for label in labels]), str)
        except StudyError:
            continue
        orders = [np.diff(own[which]) for own in (stamps.day_first, stamps.month_first) if (own != NONE).all()]
        if orders and ((gaps := min(orders, key=lambda own: np.abs(own).sum())) > 0).any():
            step = min(float(np.quantile(gaps[gaps > 0], 0.5, method="lower")), HOUR)
            return step / HOUR, np.append(False, gaps <= step + HOUR)
    return 1.0, np.arange(len(labels)) > 0
