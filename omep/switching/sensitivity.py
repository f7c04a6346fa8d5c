"""How the losses change with the load at each site."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from omep.arrays import Floats
from omep.grid.model import NEUTRAL, NO_BRANCH, Grid
from omep.grid.phaseflow import mismatch_jacobian


def loss_sensitivity(grid: Grid) -> Floats:
    """(sites,): the losses that one more unit of active load adds, spread evenly over the site's phases.

    The losses are Re(Vᴴ B V) for the branches' admittance B, with the gradient g = (B + Bᴴ) V. A load dP at the
    voltage U adds conj(dP / U) to the power flow's mismatch m. So dL = −λ · dm, for Jᵀ λ = g.
    """
    nodes, injections = grid.nodes, grid.injections
    counted = sparse.diags_array(1.0 * (grid.terminals.branch != NO_BRANCH)) @ grid.incidence
    branches = counted.T @ grid.terminals.admittance @ counted
    gradient = (branches + branches.conj().T) @ nodes.voltage

    loaded, every = injections.power != 0, np.arange(len(nodes.site))
    legs, free = (
        nodes.across(injections.node[loaded], injections.return_node[loaded]),
        np.delete(every, grid.sources.node),
    )
    jacobian = mismatch_jacobian(
        grid.admittance[free][:, free], legs[:, free], injections.power[loaded], legs @ nodes.voltage
    )
    parts = splu(jacobian).solve(np.concatenate([gradient[free].real, gradient[free].imag]), trans="T")
    adjoint = np.zeros(len(every), dtype=complex)
    adjoint[free] = parts[: len(free)] + 1j * parts[len(free) :]

    phases = np.flatnonzero(nodes.phase != NEUTRAL)
    by_phase = -((nodes.across(phases, nodes.reference[phases]) @ adjoint) / nodes.phase_voltage[phases]).real
    site, count = nodes.site[phases], grid.site_count
    return np.asarray(np.bincount(site, by_phase, count) / np.maximum(np.bincount(site, minlength=count), 1))
