"""Readers: from a file, a name or a pandapower net to a solved `Grid`."""

from omep.readers.loading import load_grid, read_network

__all__ = ["load_grid", "read_network"]
