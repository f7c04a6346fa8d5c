"""Readers: from a file, a name or a pandapower net to a solved `Grid`."""

from omep.readers.loading import Network, load_grid, read_network

__all__ = ["Network", "load_grid", "read_network"]
