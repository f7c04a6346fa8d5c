"""Finds wrong readings by their normalized residuals, and says which readings nothing can check."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from omep.arrays import Bools, Floats, Ints
from omep.estimation.estimator import Estimates
from omep.estimation.gain import Gain
from omep.estimation.meters import Meters
from omep.estimation.model import FlowModel
from omep.estimation.wls import Wls

SIGNIFICANCE = 0.01  # how often sound readings raise an alarm, in each of the two tests

# A reading is critical if an error of this many σ in it would pass the test.
_UNSEEN_SIGMAS = 25.0
# Where a reading and a forecast explain a conflict equally well, the forecast is blamed up to this normalized residual.
_WORST_FORECAST = 20.0
_TIE = 0.01
# Above this normalized residual, a reading drags the estimate so far that its linearization there misleads.
_GROSS = 100.0
_RELEASED = 1e3  # times its σ: a forecast that has been found wrong


@dataclass(frozen=True)
class ChiSquared:
    """The weighted squares of all residuals, the forecasts' included. They have one degree of freedom a reading."""

    statistic: float
    degrees_of_freedom: int

    @property
    def limit(self) -> float:
        return float(special.chdtri(self.degrees_of_freedom, SIGNIFICANCE)) if self.degrees_of_freedom else 0.0

    @property
    def passed(self) -> bool:
        return self.statistic <= self.limit or not self.degrees_of_freedom


@dataclass(frozen=True, eq=False)
class Screening:
    """The arrays have one entry a reading."""

    before: ChiSquared
    after: ChiSquared  # without the bad readings
    limit: float  # of a normalized residual
    normalized: Floats  # a bad or suspect reading's is the one at which it was found
    is_bad: Bools
    is_suspect: Bools  # it contradicts a forecast, and nothing tells which of the two is wrong
    is_critical: Bools
    twin: Ints  # of a bad reading: another that would explain the conflict as well, or -1
    doubted: tuple[int, ...]  # the errors of the forecasts that the readings contradict
    fit: Estimates  # by "wls", without the bad readings


def screen(meters: Meters, values: Floats) -> Screening:
    """Removes the reading with the largest normalized residual, and repeats until none exceeds the limit.

    With y = r + H w and K = (H Hᵀ + I)⁻¹, the normalized residual of reading i is (K y)ᵢ / √Kᵢᵢ, and that of forecast
    j is hⱼᵀ K y / √(hⱼᵀ K hⱼ). A forecast with the largest one loses its weight in the test, and the readings stay.
    The test also frees the common level of the loads and that of the generators: readings taken at night are not bad.
    """
    count, model = meters.count, meters.model
    limit = float(-special.ndtri(SIGNIFICANCE / (2 * max(count, 1))))
    levels, scale = _levels(model), np.ones(model.errors)
    normalized, twin = np.zeros(count), np.full(count, -1)
    is_bad, is_suspect = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    fits: list[ChiSquared] = []
    while True:
        kept = np.flatnonzero(~is_bad)
        if len(fits) == is_bad.sum():
            fit, jacobian, innovations = _linearized(meters.taken(kept), values[kept, None], levels)
            fits.append(ChiSquared(float(np.square(Gain(jacobian).on_readings.T @ innovations).sum()), len(kept)))
        of_readings, of_forecasts, redundancy = _normalized(jacobian * scale, jacobian @ levels, innovations)
        normalized[kept] = np.where(is_suspect[kept], normalized[kept], of_readings)
        reading, forecast = of_readings.max(initial=0.0), (of_forecasts * (scale == 1)).max(initial=0.0)
        if max(reading, forecast) <= limit:
            break
        tied = kept[of_readings >= (1 - _TIE) * max(reading, forecast)]
        if len(tied) and (forecast < (1 - _TIE) * reading or reading > _WORST_FORECAST):
            worst = int(kept[of_readings.argmax()])
            is_bad[worst], is_suspect[worst], normalized[worst] = True, False, reading
            twin[worst] = tied[tied != worst].max(initial=-1)
        else:
            is_suspect[tied] = True
            scale[(of_forecasts * (scale == 1)).argmax()] = _RELEASED

    is_critical = np.zeros(count, dtype=bool)
    is_critical[kept] = _UNSEEN_SIGMAS * np.sqrt(redundancy) < limit
    doubted = tuple(np.flatnonzero(scale > 1).tolist())
    return Screening(fits[0], fits[-1], limit, normalized, is_bad, is_suspect, is_critical, twin, doubted, fit)


def _linearized(meters: Meters, values: Floats, levels: Floats) -> tuple[Estimates, Floats, Floats]:
    """The estimate, and H and y there. Where a gross error spoils it, H and y are those at the forecast."""
    model, fit = meters.model, Wls(meters)(values)
    state = model.forecast()
    at_forecast = meters.jacobian(state, values)[0], meters.residuals(state, values)[0][:, 0]
    if not fit.converged[0] or fit.errors is None:
        return fit, *at_forecast
    state = model.state(fit.shift, model.power(fit.errors))
    jacobian = meters.jacobian(state, values)[0]
    innovations = meters.residuals(state, values)[0][:, 0] + jacobian @ fit.errors[:, 0]
    if _normalized(jacobian, jacobian @ levels, innovations)[0].max(initial=0.0) > _GROSS:
        return fit, *at_forecast
    return fit, jacobian, innovations


def _normalized(jacobian: Floats, of_levels: Floats, innovations: Floats) -> tuple[Floats, Floats, Floats]:
    """The sizes of the readings' and the forecasts' normalized residuals, and the diagonal of K."""
    gain = Gain(np.hstack([jacobian, of_levels]))
    whitened = gain.on_readings.T @ innovations

    def of_rows(rows: Floats) -> Floats:
        return np.asarray(np.abs(rows @ whitened) / np.maximum(np.linalg.norm(rows, axis=1), 1e-9))

    redundancy = np.square(gain.on_readings).sum(axis=1)
    return of_rows(gain.on_readings), of_rows(gain.on_errors[: jacobian.shape[1]]), redundancy


def _levels(model: FlowModel) -> Floats:
    """(errors, 2): the errors that double all that is drawn, and all that is fed in."""
    power, spread = model.grid.injections.power, model.leg_spread
    changes = np.column_stack([power * (power.real >= 0), power * (power.real < 0)])
    squares = sparse.csr_array(abs(spread)).power(2).sum(axis=0)
    is_own = model.columns < 2 * len(model.grid.injections.ids)
    return np.asarray((spread.conj().T @ changes).real * (is_own / np.where(is_own, squares, 1.0))[:, None])
