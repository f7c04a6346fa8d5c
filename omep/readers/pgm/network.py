"""A power-grid-model input dataset. The library reads and validates it, and omep solves it."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from omep.errors import GridError, MissingExtraError, counted, listing
from omep.grid.model import Grid, OperatingState
from omep.readers.faults import refuse
from omep.readers.limits import limit_buses
from omep.readers.pgm.components import BRANCHES, INJECTIONS, to_equipment
from omep.readers.pgm.measurements import SENSORS, with_measurements
from omep.readers.pgm.records import Dataset
from omep.readers.wiring import solve_equipment

_KNOWN = ("node", "source", "shunt", "fault", "transformer_tap_regulator", *BRANCHES, *INJECTIONS, *SENSORS)
_REMEDY = "Write the input dataset with power_grid_model.utils.json_serialize_to_file."


@dataclass(frozen=True, eq=False)
class PgmNetwork:
    name: str
    dataset: Dataset  # as `PowerGridModel` takes it

    def solve(self, state: OperatingState | None = None) -> Grid:
        grid = with_measurements(solve_equipment(self.name, to_equipment(self.dataset), state), self.dataset)
        return replace(grid, network=self, warnings=(*grid.warnings, *self._assumptions()))

    def _assumptions(self) -> Iterator[str]:
        if count := sum(len(self.dataset.get(component, ())) for component in ("asym_load", "asym_gen")):
            yield f"The grid is taken as balanced: the phases of {counted(count, 'asymmetric element')} are summed."
        if count := len(self.dataset.get("transformer_tap_regulator", ())):
            yield f"Tap regulators are not run ({count} in the file): taps stay as they are saved."


def read_pgm(path: Path, text: str) -> PgmNetwork:
    try:
        from power_grid_model.errors import PowerGridError  # type: ignore[attr-defined, unused-ignore]
        from power_grid_model.utils import json_deserialize  # type: ignore[attr-defined, unused-ignore]
    except ImportError as error:
        raise MissingExtraError.naming(f"Reading the power-grid-model file {path}", "pgm") from error

    try:
        document = json.loads(text)
        if document.get("type") != "input" or document.get("is_batch"):
            raise GridError(f"{path}: this power-grid-model file is no single input dataset of version 1. {_REMEDY}")
        dataset: Any = json_deserialize(text)
    except (PowerGridError, ValueError, RecursionError) as error:
        cause = " ".join(str(error).split())[:200]
        raise GridError(f"{path}: the power-grid-model file is damaged ({cause}). {_REMEDY}") from error
    limit_buses(path, len(dataset.get("node", ())))
    refuse(path.name, list(_faults(dataset, list(document["data"]))))
    return PgmNetwork(path.name, _without_forecasts(dataset, document["data"]))


def _without_forecasts(dataset: Any, written: dict[str, Any]) -> Any:
    """An export lists forecasts as sensors with the attribute "pseudo". They are no meters."""
    kept = dict(dataset)
    for component in set(SENSORS) & set(written):
        is_meter = [not (isinstance(sensor, dict) and "pseudo" in sensor) for sensor in written[component]]
        if not all(is_meter):
            kept[component] = dataset[component][is_meter]
    return kept


def _faults(dataset: Any, listed: list[str]) -> Iterator[str]:
    from power_grid_model import CalculationType
    from power_grid_model.validation import validate_input_data

    for component in listed:
        if component not in _KNOWN and len(dataset.get(component, [None])):
            yield f"omep cannot model the component {component}. Replace it with lines, loads and generators."
    for fault in validate_input_data(dataset, CalculationType.power_flow, symmetric=True) or ():
        ids = (one[1] if isinstance(one, tuple) else one for one in fault.ids or ())
        yield f"id {listing(dict.fromkeys(ids))}: {fault}"
