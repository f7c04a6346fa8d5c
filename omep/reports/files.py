"""Writes files so that none is ever left half written."""

import csv
import io
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from omep.errors import OmepError

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class File:
    name: str
    content: bytes


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OmepError(f"{folder}: cannot be made a folder ({error.strerror}). Choose another.") from error


def write_files(folder: Path, files: Iterable[File]) -> list[Path]:
    make_folder(folder)
    return [_replace(folder / file.name, file.content) for file in files]


def _replace(path: Path, content: bytes) -> Path:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise OmepError(
            f"{path}: cannot be written ({error.strerror}). Close it if it is open, or choose another folder."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
    return path


def csv_file(name: str, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> File:
    """UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return File(name, text.getvalue().encode(errors="backslashreplace"))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
