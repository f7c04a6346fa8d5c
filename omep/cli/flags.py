"""Flags that several commands share, in groups. A command takes a group as one parameter."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from omep.errors import StudyError


def flag(help: str, metavar: str | None = None, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


GridArgument = Annotated[
    str,
    typer.Argument(
        metavar="GRID",
        help="A grid file, a folder of tables, a pandapower name, simbench:CODE, or a study file.",
        show_default=False,
    ),
]
At = Annotated[list[str] | None, flag("The new meters, such as 3,7,12, or a saved plan.json.", "IDS")]
Meters = Annotated[int | None, flag("Find the best K meters, instead of the fewest that meet the targets.", "K")]
Money = Annotated[float | None, flag("Find the best plan within this cost.", "COST")]
Objective = Annotated[str | None, flag("What is best under a budget: ratio (default), mse or subasic.", "NAME")]

_Ids = list[str] | None


@dataclass(frozen=True)
class StudyFlags:
    """Named as the keywords of `Study`."""

    max_voltage_error_pct: Annotated[
        float | None, flag("Target at every bus (0.15).", "PCT", "Study", "--max-voltage-error")
    ] = None
    max_current_error_pct: Annotated[
        float | None, flag("Target on every branch, of its rating (5).", "PCT", "Study", "--max-current-error")
    ] = None
    confidence_pct: Annotated[
        float | None, flag("Read the targets at this confidence, not as one sigma.", "PCT", "Study", "--confidence")
    ] = None
    forecast_error_pct: Annotated[
        float | None, flag("Error of each load's forecast (20).", "PCT", "Study", "--forecast-error")
    ] = None
    survive_loss: Annotated[int | None, flag("1: the targets must hold whichever one meter fails.", "N", "Study")] = (
        None
    )
    existing: Annotated[_Ids, flag("Meters that are there already.", "IDS", "Study")] = None
    required: Annotated[_Ids, flag("Meters that the plan must have.", "IDS", "Study")] = None
    exclude: Annotated[_Ids, flag("Buses that can take no meter.", "IDS", "Study")] = None
    only: Annotated[
        _Ids, flag("substations, not-empty, not-leaves, junctions, or a level such as 20kV.", "FILTERS", "Study")
    ] = None
    sites: Annotated[str | None, flag("A table of bus, cost, status and voltage target.", "FILE", "Study")] = None
    devices: Annotated[_Ids, flag("The types of device to choose from (bus_meter).", "NAMES", "Study")] = None
    grid_meters: Annotated[
        str | None,
        flag("Which of the grid file's measurements exist: stated (with a sigma), all or none.", "WHICH", "Study"),
    ] = None
    load_cases: Annotated[
        bool | None, flag("Take SimBench's load cases as scenarios.", None, "Study", "--load-cases")
    ] = None
    profiles: Annotated[str | None, flag("Take the extreme hours of this table as scenarios.", "FILE", "Study")] = None
    three_phase: Annotated[bool, flag("Model a pandapower net phase by phase.", None, "Study", "--three-phase")] = False

    def options(self) -> dict[str, Any]:
        given = {name: value for name, value in asdict(self).items() if value is not None and name != "three_phase"}
        return {name: split(value) if isinstance(value, list) else value for name, value in given.items()}


@dataclass(frozen=True)
class RunFlags:
    seed: Annotated[int | None, flag("The same seed gives the same result (0).", "N", "Search")] = None
    jobs: Annotated[int | None, flag("Cores to use (all).", "N", "Search")] = None
    time_limit: Annotated[float | None, flag("Stop with the best so far (30 for a proof).", "SECONDS", "Search")] = None
    method: Annotated[
        str | None,
        flag(
            "auto (default), exact, greedy, greedy-minimax, ga, nsga2, a GA preset or a rule of thumb.",
            "NAME",
            "Search",
        ),
    ] = None


@dataclass(frozen=True)
class SearchFlags:
    """Named as the fields of `SearchOptions`."""

    skip_leaves: Annotated[
        bool | None, flag("Leave out the ends of feeders.", None, "Greedy and GA", "--skip-leaves")
    ] = None
    skip_empty_buses: Annotated[
        bool | None, flag("Leave out buses without load or generation.", None, "Greedy and GA", "--skip-empty-buses")
    ] = None
    head_start: Annotated[
        bool | None, flag("Seed the first population by greedy.", None, "Greedy and GA", "--head-start")
    ] = None
    population: Annotated[int | None, flag("Individuals (200).", "N", "Greedy and GA")] = None
    generations: Annotated[int | None, flag("Generations (200).", "N", "Greedy and GA")] = None
    coding: Annotated[str | None, flag("integer (default), binary or whole-space.", "NAME", "Greedy and GA")] = None
    selection: Annotated[
        str | None, flag("tournament (default), roulette, fine-grained or universal.", "NAME", "Greedy and GA")
    ] = None
    crossover: Annotated[str | None, flag("pmx or vpmx for integers, scattered for bits.", "NAME", "Greedy and GA")] = (
        None
    )
    mutation: Annotated[str | None, flag("matrix for integers, uniform for bits.", "NAME", "Greedy and GA")] = None
    elitism: Annotated[str | None, flag("implicit (default) or explicit.", "NAME", "Greedy and GA")] = None

    def options(self) -> Any:
        """Only those given, so that the study file's others still apply."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Output:
    out: Annotated[Path | None, flag("Write tables, JSON and pictures into this folder.", "DIR", "Output")] = None
    json: Annotated[bool, flag("Print one JSON object instead of the summary.", None, "Output", "--json")] = False


def split(values: list[str] | None) -> list[str]:
    """The words of a flag that can be repeated and can hold a list with commas."""
    return [word.strip() for value in values or () for word in value.split(",") if word.strip()]


def numbers(values: list[str] | None, name: str) -> list[float]:
    try:
        return [float(word) for word in split(values)]
    except ValueError as error:
        raise StudyError(f"{name}: {error}. Give numbers with a decimal point, separated by commas.") from error


def flag_name(key: tuple[str | int, ...]) -> str:
    """The flag behind a Python keyword, for messages."""
    if key == ("options",):
        return "The search's flags"
    return "--" + str(key[0]).removesuffix("_pct").replace("_", "-")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of each group in place of the group."""
    groups: dict[str, type] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(group := parameter.annotation) and isinstance(group, type):
            groups[parameter.name] = group
            parameters += inspect.signature(group).parameters.values()
        else:
            parameters.append(parameter)

    @wraps(command)
    def run(**values: Any) -> None:
        grouped = {
            name: group(**{own.name: values.pop(own.name) for own in fields(group)}) for name, group in groups.items()
        }
        command(**values, **grouped)

    run.__signature__ = inspect.Signature([own.replace(kind=own.KEYWORD_ONLY) for own in parameters])  # type: ignore[attr-defined]
    run.__annotations__ = {own.name: own.annotation for own in parameters}
    return run
