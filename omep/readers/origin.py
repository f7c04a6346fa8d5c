"""Finds what a grid's file says beyond the grid itself."""

from typing import Any

from omep.grid.model import Grid


def network_as_read(grid: Grid) -> Any:
    """The file's own network, also where a three-phase network wraps it. None for a grid without one."""
    return getattr(grid.network, "network", grid.network)


def pandapower_net(grid: Grid) -> Any:
    """None for a grid of another format. Unlike a test of the network's class, this does not import pandapower."""
    return getattr(network_as_read(grid), "net", None)
