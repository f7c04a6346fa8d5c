"""What must hold on every grid that a reader returns."""

import numpy as np

from omep.grid.model import NO_BRANCH


def assert_consistent(grid, most_imbalance=1e-7):
    """Kirchhoff's current law at each node, and one scored end for each branch."""
    voltage = grid.nodes.voltage
    imbalance = voltage * (grid.admittance @ voltage).conj()
    np.add.at(imbalance, grid.injections.node, grid.injections.power)
    assert np.abs(np.delete(imbalance, grid.sources.node)).max() < most_imbalance

    scored = grid.terminals.branch[grid.terminals.is_from_end]
    assert NO_BRANCH not in scored
    assert scored.tolist() == list(range(len(grid.branches.ids)))
    assert len(set(grid.sources.node)) == len(grid.sources.ids)


def bus_voltages(grid):
    return dict(zip(grid.buses.ids, grid.nodes.voltage[grid.buses.site], strict=True))


def scored_currents(grid):
    return dict(zip(grid.branches.ids, np.abs(grid.terminal_current[grid.terminals.is_from_end]), strict=True))


def ratings(grid):
    return dict(zip(grid.branches.ids, grid.branches.rating, strict=True))


def powers(grid):
    return dict(zip(grid.injections.ids, grid.injections.power, strict=True))


def true_value(grid, measurement):
    """What an exact meter would read in a balanced grid."""
    node = grid.buses.site[grid.buses.ids.index(measurement.bus)]
    voltage = grid.nodes.voltage[node]
    if measurement.branch is None:
        power = grid.injections.power[grid.injections.node == node].sum()
    else:
        is_own = grid.terminals.branch == grid.branches.ids.index(measurement.branch)
        (power,) = grid.terminal_power[is_own & (grid.terminals.node == node)]
    current = np.conj(power / voltage)
    values = {"v": abs(voltage), "va": np.angle(voltage), "i": abs(current), "ia": np.angle(current)}
    return (values | {"p": power.real, "q": power.imag})[measurement.quantity]
