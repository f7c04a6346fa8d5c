"""Reads the meters of a saved plan back."""

import json
from pathlib import Path

from omep.errors import GridError, StudyError
from omep.planning.results import FORMAT_VERSION
from omep.readers.files import decode, read_bytes


def saved_meters(path: Path) -> tuple[list[str], str | None]:
    """The ids of the meters in a `plan.json`, or in the folder that holds one, and the hash of the plan's grid."""
    path = path / "plan.json" if path.is_dir() else path
    try:
        saved = json.loads(decode(path, read_bytes(path)))
        if saved.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise StudyError(f"{path} has format version {saved['format_version']}, which is too new. Update omep.")
        return [_id(meter) for meter in saved["meters"]], saved.get("record", {}).get("grid_hash")
    except GridError as error:
        raise StudyError(str(error)) from error
    except json.JSONDecodeError as error:
        raise StudyError(f"{path} is damaged: {error}. Write it again with omep plan --out.") from error
    except (AttributeError, KeyError, TypeError) as error:
        raise StudyError(f"{path} holds no list of meters. Give the plan.json that omep plan --out writes.") from error


def _id(meter: dict[str, object]) -> str:
    """From the fields that a person would edit, so that a changed `bus` is not overruled by a stale `id`."""
    branch = f"/{meter['branch']}" if meter.get("branch") else ""
    return f"{meter.get('device', 'bus_meter')}@{meter['bus']}{branch}"
