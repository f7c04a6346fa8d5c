"""Corrects a grid's forecasts with readings."""

from dataclasses import dataclass
from typing import Any

from omep.arrays import Floats
from omep.estimation.intervals import fitted_grid
from omep.estimation.screened import ScreenedEstimate, screened_estimate
from omep.grid.model import Grid
from omep.study.opened import OpenStudy


@dataclass(frozen=True, eq=False)
class Correction:
    grid: Grid  # at the estimated powers and source voltages
    estimate: ScreenedEstimate

    @property
    def notes(self) -> list[str]:
        return self.estimate.notes

    @property
    def sigmas(self) -> Floats:
        """Of each target, in per unit of voltage or current."""
        return self.estimate.sigmas()


def corrected(study: OpenStudy, grid: Grid, readings: Any) -> Correction:
    """Bad readings are dropped, and named in the notes."""
    estimate = screened_estimate(grid, study.model.uncertainty, readings)
    return Correction(fitted_grid(estimate.screening.meters.model, estimate.found), estimate)
