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
