"""Collects the files of an OpenDSS script, in a small part of the time that parsing it would take the coordinator."""

import os
import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from omep.errors import GridError
from omep.readers.files import decode, read_bytes
from omep.readers.opendss.paths import find_file
from omep.readers.opendss.tokens import Parameter, ScriptError, code_lines, parameters, spelled_out

_TABLES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
_FILE_COMMANDS = ("redirect", "compile", "buscoords", "latlongcoords")
_ELEMENT = re.compile(r"\s*(new\s|edit\s|more\s|~|!|//|$)", re.IGNORECASE)
_MAY_NAME_FILE = re.compile(r"""\b(cs|pq|sn|db)\w*\s*=|[(\[{"']\s*[fsd]\w*\s*=""", re.IGNORECASE)


class _NotPlainError(Exception):
    """The script finds its files in a way that only the reader follows."""


def script_files(master: Path) -> dict[Path, bytes] | None:
    """None for a script with faults, variables, changes of folder or absolute paths."""
    contents: dict[Path, bytes] = {}
    try:
        _collect(master, contents, ())
    except (_NotPlainError, GridError):
        return None
    return contents


def _collect(script: Path, contents: dict[Path, bytes], above: tuple[Path, ...]) -> None:
    if script.resolve() in above:
        raise _NotPlainError
    contents[script], folder = read_bytes(script), script.parent
    for _, line in code_lines(decode(script, contents[script])):
        if _ELEMENT.match(line) and not _MAY_NAME_FILE.search(line):
            continue
        given = parameters(line)
        command = given[0].value.lower() if given and not given[0].name else ""
        target = given[1].value if len(given) > 1 else ""
        if command in ("redirect", "compile"):
            path = _found(folder, target, ".dss")
            _collect(path, contents, (*above, script.resolve()))
            folder = path.parent if command == "compile" else folder
        elif command in _FILE_COMMANDS:
            with suppress(ScriptError):  # the reader does without coordinates too
                path = _found(folder, target)
                contents[path] = read_bytes(path)
        elif spelled_out(command, (*_FILE_COMMANDS, "cd", "var")):
            raise _NotPlainError
        else:
            for path in (_found(folder, name) for name in map(_data_file, given) if name):
                contents[path] = contents.get(path) or read_bytes(path)


def _data_file(parameter: Parameter) -> str | None:
    name = parameter.name.rpartition(".")[2]
    if spelled_out(name, ("datapath",)):
        raise _NotPlainError
    if spelled_out(name, _TABLES):
        return parameter.value
    inner = parameters(parameter.value) if "=" in parameter.value else []
    return inner[0].value if inner and spelled_out(inner[0].name, ("file", *_TABLES)) else None


def _found(folder: Path, written: str, default_suffix: str = "") -> Path:
    """Only a path that leads to the same file among the copies on a worker."""
    given = PureWindowsPath(written.strip())
    if given.anchor or ".." in given.parts[given.parts.count("..") :]:
        raise _NotPlainError
    path = find_file(folder, written, default_suffix)
    direct = Path(os.path.abspath(path))  # noqa: PTH100 (keeps links)
    if not direct.is_file() or not direct.samefile(path):
        raise _NotPlainError
    return path
