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
from omep.arrays import Floats, Ints, Sparse
from omep.scoring import Tangents


def island_tangents(island: Island, shares: Floats, targets: Ints) -> Tangents:
    all_rows = island.targets.rows
    counts = np.bincount(all_rows.owner)[targets]
    first = np.cumsum(counts) - counts
    rows = all_rows.matrix[
        np.repeat(np.searchsorted(all_rows.owner, targets) - first, counts) + np.arange(counts.sum())
    ]

    disturbance = _likeliest(island, shares, rows)
    deviation = island.network.deviation(disturbance)
    moved = np.add.reduceat(rows.multiply(deviation.T).sum(axis=1), first)
    scale = np.square(island.targets.limit[targets] / moved)

    owner = island.readings.owner + 1  # row 0 sums the meters that are always there
    by_device = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (len(shares) + 1, len(owner)))
    seen = np.add.reduceat(by_device @ np.square(island.readings.matrix @ deviation), first, axis=1)
    size = np.add.reduceat(np.square(disturbance).sum(axis=0), first)
    return Tangents(scale * (size + seen[0]), (scale * seen[1:]).T)


def _likeliest(island: Island, shares: Floats, rows: Sparse) -> Floats:
    """(errors, rows): F⁻¹ Tᵀ, from a sparse system in the errors w, the voltages, the residuals and the multipliers."""
    network = island.network
    weight = np.sqrt(np.append(shares, 1.0)[island.readings.owner])
    readings = sparse.diags_array(weight[weight > 0]) @ island.readings.matrix[weight > 0]
    by_voltage, by_error = network.outputs
    jacobian, spread = network.equations
    on_v, on_w = readings @ by_voltage, readings @ by_error
    system = sparse.block_array(
        [
            [sparse.eye_array(network.errors), None, on_w.T, -spread.T],
            [None, None, on_v.T, jacobian.T],
            [on_w, on_v, -sparse.eye_array(readings.shape[0]), None],
            [-spread, jacobian, None, None],
        ],
        format="csc",
    )
    wanted = np.zeros((system.shape[0], rows.shape[0]))
    wanted[: network.errors + jacobian.shape[0]] = sparse.hstack([rows @ by_error, rows @ by_voltage]).T.toarray()
    return np.asarray(splu(system).solve(wanted)[: network.errors])
