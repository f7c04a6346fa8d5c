"""A power flow on any `Grid`, balanced or three-phase, whose loads are legs of constant power."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from omep.arrays import Complexes, Ints, Sparse
from omep.errors import PowerFlowError
from omep.grid.model import Grid
from omep.grid.powerflow import LEAST_VOLTAGE_PU, NO_SOLUTION

_MOST_ITERATIONS = 50
_LONGEST_STEP = 0.5
_CONVERGED_STEP = 1e-10
# Only stray admittances hold an ungrounded system to ground, so rounding moves it much more than a grounded one.
_ROUNDING_STEP = 1e-5
# Without a trace of the loads, a node that only loads touch would have no voltage.
_TRACE_OF_LOAD = 1e-9


def solve_legs(
    grid: Grid,
    leg_power: Complexes | None = None,
    source_voltage: Complexes | None = None,
    start: Complexes | None = None,
) -> Complexes:
    """The voltages V (nodes,) with Y V + Lᵀ conj(S / L V) = 0 at every node but the sources.

    L (legs, nodes) takes the voltage across each leg. `leg_power` S (legs,) and `source_voltage` (one for each of
    `grid.sources.node`) default to the grid's own. Newton's method begins at `start`, or else at the voltages without
    load, which owe nothing to the grid's stored solution.
    """
    power = grid.injections.power if leg_power is None else np.asarray(leg_power, dtype=complex)
    loaded = power != 0
    legs = grid.nodes.across(grid.injections.node[loaded], grid.injections.return_node[loaded])
    power = power[loaded]
    free = np.setdiff1d(np.arange(len(grid.nodes.site)), grid.sources.node)
    voltage = np.zeros(len(grid.nodes.site), dtype=complex) if start is None else start.astype(complex)
    voltage[grid.sources.node] = grid.nodes.voltage[grid.sources.node] if source_voltage is None else source_voltage
    if not len(free):
        return voltage
    try:
        with np.errstate(all="ignore"):
            if start is None:
                idle = (grid.admittance + legs.T @ sparse.diags_array(_TRACE_OF_LOAD * power.conj()) @ legs).tocsr()
                voltage[free] = splu(idle[free][:, free].tocsc()).solve(-(idle @ voltage)[free])
            if _converge(grid.admittance, legs, power, free, voltage):
                return voltage
    except RuntimeError as error:  # SuperLU's word for a singular matrix
        raise PowerFlowError(f"{grid.name}: {NO_SOLUTION}") from error
    raise PowerFlowError(f"{grid.name}: {NO_SOLUTION}")


def mismatch_jacobian(admittance: Sparse, legs: Sparse, power: Complexes, across: Complexes) -> Sparse:
    """Real parts above imaginary ones. The mismatch changes by Y ΔV + M conj(ΔV), M = −Lᵀ diag(conj(S / U²)) L."""
    mirrored = legs.T @ sparse.diags_array(-(power / across**2).conj()) @ legs
    plus, minus = admittance + mirrored, admittance - mirrored
    return sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc")


def _converge(admittance: Sparse, legs: Sparse, power: Complexes, free: Ints, voltage: Complexes) -> bool:
    """Moves `voltage` to the solution."""
    linear, free_legs = admittance[free][:, free], legs[:, free]
    previous = np.inf
    for _ in range(_MOST_ITERATIONS):
        across = legs @ voltage
        mismatch = (admittance @ voltage + legs.T @ (power / across).conj())[free]
        jacobian = mismatch_jacobian(linear, free_legs, power, across)
        step = splu(jacobian).solve(-np.concatenate([mismatch.real, mismatch.imag]))
        size = np.abs(step).max()
        if not np.isfinite(size):
            return False
        voltage[free] += (step[: len(free)] + 1j * step[len(free) :]) * _LONGEST_STEP / max(size, _LONGEST_STEP)
        if size < _CONVERGED_STEP or previous / 2 < size < _ROUNDING_STEP:
            return bool((np.abs(legs @ voltage) >= LEAST_VOLTAGE_PU).all())
        previous = size
    return False
