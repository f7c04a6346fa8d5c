"""Linear bounds on a target's precision, which the proof of minimality uses as constraints.

With x the placement, the information on the whitened errors is F(x) = I + Σ x_d H_dᵀ H_d, and a target with rows T has
the variance tr(T F⁻¹ Tᵀ). By the Cauchy-Schwarz inequality, for any disturbance Y of the errors,

    1 / variance ≤ (‖Y‖² + Σ x_d ‖H_d Y‖²) / tr(T Y)²

which is linear in x. Y = F(x₀)⁻¹ Tᵀ, the likeliest disturbance that moves the target, makes it an equality at x₀. An
inexact Y only loosens the bound.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from omep.accuracy.island import Island
from omep.accuracy.network import CAUSES
from omep.accuracy.rows import scaled
from omep.arrays import Floats, Ints, Sparse
from omep.scoring import Tangents

# The power-flow equations must outweigh the finest reading, of 1 W. If not, the factorization takes its pivots among
# readings that nearly repeat each other, and loses its digits.
_EQUATION_WEIGHT = 1e6
_SAMPLES = 12
_LEAST_VARIANCE = 1e-60  # of a target that is known exactly


def sparse_variances(island: Island, shares: Floats, targets: Ints) -> Floats:
    """tr(T F⁻¹ Tᵀ) of a few targets, from one sparse factorization with pivoting."""
    rows, first = _target_rows(island, targets)
    if island.solver:
        return np.add.reduceat(island.solver.variances(shares, rows), first)
    if not len(island.readings.owner):
        return np.add.reduceat(np.square(island.network.in_errors(rows)).sum(axis=1), first)
    return _moved(rows, first, island.network.deviation(_likeliest(island, shares, rows)))


def variance_by_cause(island: Island, shares: Floats, target: int) -> Floats:
    """A target's variance from each of `CAUSES`, and then from the meters' noise.

    The estimate's error is Yᵀ w − (H Y)ᵀ noise, so the squares of Y and of H Y add up to the variance.
    """
    disturbance = _likeliest(island, shares, _target_rows(island, np.array([target]))[0])
    seen = np.square(island.readings.matrix @ island.network.deviation(disturbance)).sum(axis=1)
    of_errors = np.bincount(island.network.cause, np.square(disturbance).sum(axis=1), len(CAUSES))
    return np.append(of_errors, seen @ np.append(shares, 1.0)[island.readings.owner])


def island_tangents(island: Island, shares: Floats, targets: Ints) -> Tangents:
    """A reading with the posterior variance p takes (H Y)² / (1 + p) off the variance. A few samples estimate p."""
    rows, first = _target_rows(island, targets)
    disturbance = _likeliest(island, shares, rows, _SAMPLES)
    deviation = island.network.deviation(disturbance)
    variance = _moved(rows, first, deviation[:, :-_SAMPLES])
    squares = np.square(island.readings.matrix @ deviation)
    seen = np.add.reduceat(squares[:, :-_SAMPLES], first, axis=1)
    removed = seen / (1 + squares[:, -_SAMPLES:].mean(axis=1, keepdims=True))

    owner = island.readings.owner + 1  # row 0 sums the meters that are always there
    by_device = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (len(shares) + 1, len(owner)))
    seen, size = by_device @ seen, np.add.reduceat(np.square(disturbance[:, :-_SAMPLES]).sum(axis=0), first)
    variance = np.maximum(variance, _LEAST_VARIANCE)
    scale = np.square(island.targets.limit[targets] / variance)
    # A device's readings overlap, so their root sum of squares is nearer to its gain than their sum.
    gains = np.sqrt(by_device @ np.square(removed / variance))
    return Tangents(scale * (size + seen[0]), (scale * seen[1:]).T, gains[1:].T)


def _target_rows(island: Island, targets: Ints) -> tuple[Sparse, Ints]:
    """The targets' rows, and where each target's start."""
    rows = island.targets.rows
    counts = np.bincount(rows.owner)[targets]
    first = np.cumsum(counts) - counts
    return rows.matrix[np.repeat(np.searchsorted(rows.owner, targets) - first, counts) + np.arange(counts.sum())], first


def _moved(rows: Sparse, first: Ints, deviation: Floats) -> Floats:
    """tr(T Y) of each target."""
    return np.asarray(np.add.reduceat(rows.multiply(deviation.T).sum(axis=1), first))


def _likeliest(island: Island, shares: Floats, rows: Sparse, samples: int = 0) -> Floats:
    """(errors, rows + samples): F⁻¹ Tᵀ, then draws of the errors from their posterior.

    Both solve one sparse system in the errors, the voltages, the residuals and the multipliers.
    """
    if island.solver:
        return island.solver.likeliest(shares, rows, samples)
    network = island.network
    weight = np.sqrt(np.append(shares, 1.0)[island.readings.owner])
    readings = scaled(island.readings.matrix, weight)[weight > 0]
    by_voltage, by_error = network.outputs
    jacobian, spread = network.equations
    # Where the voltages, the residuals and the multipliers start. The errors come first.
    voltages, residuals, multipliers, size = np.cumsum(
        [network.errors, jacobian.shape[0], readings.shape[0], jacobian.shape[0]]
    )
    below = [
        _entries(readings @ by_error, residuals, 0, 1.0),
        _entries(readings @ by_voltage, residuals, voltages, 1.0),
        _entries(spread, multipliers, 0, -_EQUATION_WEIGHT),
        _entries(jacobian, multipliers, voltages, _EQUATION_WEIGHT),
    ]
    row, column, value = map(np.concatenate, zip(*below, strict=True))
    noisy = np.append(np.arange(voltages), np.arange(residuals, multipliers))
    entries = np.concatenate([value, value, np.where(noisy < voltages, 1.0, -1.0)])
    places = np.concatenate([row, column, noisy]), np.concatenate([column, row, noisy])
    system = sparse.csc_array((entries, places), shape=(size, size))
    wanted = np.zeros((size, rows.shape[0]))
    wanted[:voltages], wanted[voltages:residuals] = (rows @ by_error).toarray().T, (rows @ by_voltage).toarray().T
    noise = np.zeros((size, samples))
    noise[noisy] = np.random.default_rng(0).standard_normal((len(noisy), samples))
    factors = splu(system, relax=1, panel_size=1)  # the factors are too sparse for supernodes
    solution = factors.solve(wanted)
    return np.hstack([solution, factors.solve(noise)])[: network.errors]


def _entries(block: Sparse, first_row: int, first_column: int, factor: float) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values of a compressed block within a larger matrix."""
    slow, fast = np.repeat(np.arange(len(block.indptr) - 1), np.diff(block.indptr)), block.indices
    row, column = (slow, fast) if block.format == "csr" else (fast, slow)
    return first_row + row, first_column + column, factor * block.data
