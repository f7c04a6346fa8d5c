"""Tells a folder that is one grid from a folder of grids, and finds the grids in that."""

import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

from omep.errors import GridError
from omep.fleet.checkpoint import FILE_NAME
from omep.readers.tables.grid.layouts import table_called
from omep.readers.tables.grid.network import holds_tables, table_files

_CGMES = (".xml", ".rdf", ".zip")
_OTHER_GRIDS = (".json", ".m", ".xlsx", ".toml", ".dss")
_PAPERS = re.compile(r"licen[cs]e|readme|copying|notice|changelog|citation", re.IGNORECASE)
_RESULTS = ("fleet.json", "grids.csv", "meters.csv", "fleet.png", FILE_NAME)
_CIRCUIT = re.compile(rb"""^[ \t]*new[ \t]+(object[ \t]*=[ \t]*)?["']?circuit\.""", re.IGNORECASE | re.MULTILINE)
_REDIRECT = re.compile(rb"""^[ \t]*redirect[ \t]+["'(\[]?(?:\.[/\\])?([^"')\]!\r\n]+)""", re.IGNORECASE | re.MULTILINE)


def is_aside(path: Path) -> bool:
    """Whether this is a licence, a readme or the like, or what a fleet's run has written."""
    if path.is_dir():
        return False
    is_paper = bool(_PAPERS.search(path.name)) and path.suffix.casefold() not in (*_OTHER_GRIDS, *_CGMES)
    return is_paper or (path.name in _RESULTS and path.with_name(FILE_NAME).exists())


def holds_results(folder: Path) -> bool:
    """Whether `--out` made this folder. A plan's buses.csv is no grid."""
    files = _entries(folder)
    if any(file.name == FILE_NAME for file in files):
        return all(map(is_aside, files))
    return (folder / "rerun.toml").exists() and "lines" not in {table_called(file.stem) for file in table_files(files)}


def parts_of(folder: Path) -> list[Path]:
    """The tables or the CGMES files of a folder that is one grid. None for any other folder."""
    files = [entry for entry in _entries(folder) if entry.is_file()]
    # Loads.txt and Lines.txt are common names for the parts of an OpenDSS script.
    if not _masters(files) and holds_tables([file.stem for file in table_files(files)]):
        return [file for file in table_files(files) if not is_aside(file)]
    parts = [file for file in files if file.suffix.casefold() in _CGMES]
    has_others = any(file.suffix.casefold() in _OTHER_GRIDS and file.suffix.casefold() != ".toml" for file in files)
    has_loose_parts = any(file.suffix.casefold() != ".zip" and _is_rdf(file) for file in parts)
    return parts if has_loose_parts or (not has_others and _are_one_model(parts)) else []


@dataclass
class Finder:
    skipped: list[Path] = field(default_factory=list)  # files of a kind that no reader takes

    def grids_in(self, folder: Path, above: frozenset[Path] = frozenset()) -> list[Path]:
        """The folder itself if it is one grid, or else the grids in it and in the folders below."""
        if holds_results(folder) or folder.resolve() in above:
            return []
        if parts_of(folder):
            return [folder]
        entries = [entry for entry in _entries(folder) if not is_aside(entry)]
        masters, found = _masters(entries), []
        has_scripts = any(entry.suffix.casefold() == ".dss" for entry in entries)
        for entry in entries:
            suffix = entry.suffix.casefold()
            if entry.is_dir():
                found += self._below(entry, above | {folder.resolve()})
            elif entry in masters or (suffix in (*_OTHER_GRIDS, *_CGMES) and suffix != ".dss"):
                found.append(entry)
            elif not has_scripts:  # whose data files have any suffix
                self.skipped.append(entry)
        return found

    def _below(self, folder: Path, above: frozenset[Path]) -> list[Path]:
        try:
            return self.grids_in(folder, above)
        except GridError:
            return [folder]  # to fail there again, as one bad grid


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~")))
    except OSError as error:
        raise GridError(f"{folder}: the folder cannot be opened ({error.strerror}). Check its permissions.") from error


def _masters(files: list[Path]) -> list[Path]:
    """The scripts that hold a circuit, or redirect to one that does, and that no other redirects to."""
    texts = {file: _head(file, -1) for file in files if file.suffix.casefold() == ".dss"}
    named = {
        file: {name.decode(errors="replace").strip().casefold() for name in _REDIRECT.findall(text)}
        for file, text in texts.items()
    }
    circuits = {file.name.casefold() for file, text in texts.items() if _CIRCUIT.search(text.lstrip(b"\xef\xbb\xbf"))}
    parts = set().union(*named.values())
    return [
        file
        for file in texts
        if (file.name.casefold() in circuits or named[file] & circuits) and file.name.casefold() not in parts
    ]


def _is_rdf(file: Path) -> bool:
    return b"rdf:RDF" in _head(file, 10_000)


def _head(file: Path, size: int) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(size)
    except OSError:
        return b""


def _are_one_model(files: list[Path]) -> bool:
    """Whether zip files are a model's profiles and boundary, and not a model each. A model has one SSH profile."""
    models = 0
    for file in files:
        try:
            with zipfile.ZipFile(file) as archive:
                models += any("SSH" in name.upper() for name in archive.namelist())
        except (OSError, zipfile.BadZipFile):
            return False
    return models == 1
