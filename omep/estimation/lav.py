"""Least absolute values, as linear programs on HiGHS: Dimitrakopoulos's linear estimator and Yılmaz's iterated one."""

import highspy
import numpy as np
from scipy import sparse

from omep.arrays import Floats
from omep.estimation.descent import Norm, descend
from omep.estimation.estimator import Estimates, Estimator
from omep.estimation.linear_wls import phasor_model
from omep.estimation.meters import Meters
from omep.estimation.small_angle import SmallAngleModel
from omep.grid.model import NEUTRAL


class _Program:
    """Minimizes Σ |w| + Σ |y − H w|, through its dual: the largest yᵀ λ with |λ| ≤ 1 and |Hᵀ λ| ≤ 1.

    The multipliers of the dual's rows are w. Another y changes only the costs, so it starts from the last basis.
    """

    def __init__(self, jacobian: Floats) -> None:
        readings, self._errors = jacobian.shape
        self._columns = np.arange(readings, dtype=np.int32)
        self._solver = highspy.Highs()  # type: ignore[no-untyped-call]
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("presolve", "off")
        rows, ones = sparse.csr_array(jacobian.T), np.ones(self._errors)
        self._solver.addVars(readings, -np.ones(readings), np.ones(readings))
        self._solver.addRows(self._errors, -ones, ones, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def __call__(self, innovations: Floats) -> Floats:
        """w (errors,), for y (readings,). It is NaN if the solver fails."""
        if not len(self._columns):
            return np.zeros(self._errors)
        self._solver.changeColsCost(len(self._columns), self._columns, -innovations)
        self._solver.run()
        if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.full(self._errors, np.nan)
        return -np.array(self._solver.getSolution().row_dual)


ABSOLUTE = Norm(1, 1e-5, lambda jacobian, innovations: _Program(jacobian)(innovations))


class LinearLav(Estimator):
    """The inputs of "linear-wls" under the other norm. One program finds the angles, and a second the voltages."""

    name = "lav"

    def __init__(self, meters: Meters) -> None:
        super().__init__(meters)
        self._linear = phasor_model(self, instead=ThreePhaseLav.name)

    def __call__(self, values: Floats) -> Estimates:
        linear, program = self._linear, _Program(self._linear.jacobian)
        local, _ = linear.local_currents(values)
        shift = self.model.no_shift(values.shape[1])
        converged = np.ones(values.shape[1], dtype=bool)
        for _ in ("angles", "voltages"):
            prior, innovations = linear.innovations(values, local, linear.directions(shift))
            errors = np.column_stack([program(column) for column in innovations.T])
            converged &= np.isfinite(errors).all(axis=0)
            shift = linear.shift(prior, np.nan_to_num(errors))
        return Estimates(self.grid, shift, converged)


class ThreePhaseLav(Estimator):
    """Minimizes Σ |w| + Σ |r(w)| on the exact power flow, with one linear program a step. Any grid will do."""

    name = "lav-three-phase"

    def __call__(self, values: Floats) -> Estimates:
        return descend(self.meters, values, ABSOLUTE)


class SmallAngleLav(ThreePhaseLav):
    """The same, on the equations of `SmallAngleModel`."""

    name = "lav-small-angle"

    def __init__(self, meters: Meters) -> None:
        super().__init__(meters)
        if (self.grid.nodes.phase == NEUTRAL).any():
            raise self.refusal("a neutral conductor's voltage has no nominal angle", ThreePhaseLav.name)
        self.model = SmallAngleModel(self.grid, self.model.uncertainty)
        self.meters = Meters(self.model, meters.readings)
        if not self.model.solve(np.zeros((self.model.errors, 1)))[1].all():
            reason = "its equations have no solution here, as happens in a network without a path to ground"
            raise self.refusal(reason, ThreePhaseLav.name)
