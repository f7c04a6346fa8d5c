"""Keeps what omep writes off the files that the grid was read from."""

from contextlib import suppress
from pathlib import Path

from omep.grid.model import Grid
from omep.readers.tables.grid.layouts import table_called
from omep.readers.tables.grid.network import TableNetwork, table_files


def is_grid_table(path: Path) -> bool:
    """Whether a file of this name, in a folder of tables, is read as a part of the grid."""
    return bool(table_files([path]) and table_called(path.stem))


def is_input(grid: Grid, path: Path) -> bool:
    """Whether writing `path` would replace the grid's file, or change the grid in its folder of tables."""
    if grid.source is not None:
        with suppress(OSError):
            if Path(grid.source).is_dir():
                return (
                    isinstance(grid.network, TableNetwork) and is_grid_table(path) and path.parent.samefile(grid.source)
                )
            return path.samefile(grid.source)
    return False
