"""Picks the reader for a source. Each reader is imported on demand, because pandapower takes seconds to load."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from omep.errors import GridError
from omep.grid.model import Grid, Network
from omep.readers.files import Format, decode, read_bytes, recognize

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Source: TypeAlias = "str | os.PathLike[str] | pandapowerNet"


def load_grid(source: "Source | Grid") -> Grid:
    """Reads a grid and solves its power flow.

    `source` is a pandapower net, which is left unchanged, the name of one ("mv_oberrhein"), "simbench:CODE", or the
    path of a pandapower JSON file, a pandapower workbook or a MATPOWER case. A `Grid` is returned as it is.

    Raises `GridError` for bad input, and its subclass `PowerFlowError` if the grid has no operating point.
    """
    return source if isinstance(source, Grid) else read_network(source).solve()


def read_network(source: Source) -> Network:
    """Reads what `load_grid` reads, without solving it."""
    if isinstance(source, str):
        return _read_named(source)
    if isinstance(source, os.PathLike):
        return _read_file(Path(source))
    # Whoever holds a net has imported pandapower already.
    if "pandapower" in sys.modules and isinstance(source, sys.modules["pandapower"].pandapowerNet):
        from omep.readers.pandapower.network import PandapowerNetwork

        return PandapowerNetwork.copy_of(source)
    raise GridError(
        f"An object of type {type(source).__name__} is not a grid. Give a path, a grid's name or a pandapower net."
    )


def _read_named(text: str) -> Network:
    if not text.strip():
        raise GridError('No grid is given. Give a file, a name such as "mv_oberrhein", or "simbench:CODE".')
    scheme, colon, code = text.partition(":")
    if colon and scheme.strip().casefold() == "simbench":
        from omep.readers.pandapower.catalogue import simbench_network

        return simbench_network(code.strip())
    # Unlike Path.is_file, this does not raise for a name that the system refuses.
    if os.path.isfile(text) or any(mark in text for mark in "./\\"):  # noqa: PTH113
        return _read_file(Path(text))

    from omep.readers.pandapower.catalogue import is_known, named_network

    # A folder of results is often called after its grid, and must not hide the grid.
    if os.path.isdir(text) and not is_known(text):  # noqa: PTH112
        return _read_file(Path(text))
    return named_network(text)


def _read_file(path: Path) -> Network:
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    content = read_bytes(path)
    match recognize(path, content):
        case Format.MATPOWER:
            from omep.readers.matpower.case import read_case

            return read_case(path, decode(path, content))
        case Format.PANDAPOWER_JSON:
            from omep.readers.pandapower.json_file import read_json

            return read_json(path, decode(path, content))
        case Format.WORKBOOK:
            from omep.readers.pandapower.workbook import read_workbook

            return read_workbook(path, content)
