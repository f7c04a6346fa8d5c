"""What `omep replay` prints for a person, and the sentences that its report shares."""

import math
from collections.abc import Iterator

from rich.console import RenderableType

from omep.errors import counted
from omep.reports.text.terminal import labelled_table, line
from omep.results.replay import Agreement, PlaceReplay, Replay

_SHOWN = 3  # of the buses and of the branches, for each reason


def verdict(result: Replay) -> str:
    if result.verdict == "inconclusive":
        reason = "too many steps failed" if result.failed_steps > 0.01 * result.steps else "there are too few steps"
        return f"The replay is inconclusive: {reason}."
    missing = sum(own.misses_target for _, own in places(result))
    targets = f"{counted(missing, 'place misses its target', 'places miss their targets')}"
    if result.verdict == "too hopeful":
        rest = f"and {targets}" if missing else "but they meet the targets"
        return f"The errors are larger than promised, {rest}."
    return f"The errors are as promised, {f'but {targets}' if missing else 'and they meet the targets'}."


def period(result: Replay) -> str:
    failures = f"{result.failed_steps:,} failed" if result.failed_steps else "none failed"
    if result.failed_power_flows:
        failures += f", {result.failed_power_flows:,} of them in the power flow of the true loads"
    stop = f" Cut short ({result.stopped})." if result.stopped else ""
    meters = counted(len(result.meters), "new meter")
    return f"{counted(result.steps, 'step')} from {result.start} to {result.end}, with {meters}; {failures}.{stop}"


def violations(result: Replay) -> str:
    alarms = counted(result.false_alarms, "false alarm") if result.false_alarms else "no false alarm"
    if not result.violations:
        return f"No place passed its operating limit, and the estimate raised {alarms}."
    return (
        f"Operating limits were passed {counted(result.violations, 'time')}, counted by place and step. "
        f"The estimate missed {result.missed:,} of these, and raised {alarms}."
    )


def kinds(result: Replay) -> list[tuple[str, Agreement]]:
    return [(name, own) for name, own in (("Voltages", result.voltages), ("Currents", result.currents)) if own.places]


def places(result: Replay) -> list[tuple[str, PlaceReplay]]:
    return [*((f"bus {own.bus}", own) for own in result.buses), *((own.branch, own) for own in result.branches)]


def notable(result: Replay, most: int) -> list[tuple[str, PlaceReplay]]:
    """Of the buses and of the branches: those nearest their target, furthest from the promise, and most misjudged."""
    rows: dict[str, PlaceReplay] = {}
    everywhere, buses = places(result), len(result.buses)
    for kind in (everywhere[:buses], everywhere[buses:]):
        largest = sorted(
            kind, key=lambda row: (-row[1].observed_pct / (row[1].target_pct or math.inf), -row[1].observed_pct)
        )
        furthest = sorted(
            (row for row in kind if row[1].counts),
            key=lambda row: row[1].predicted_pct / max(row[1].observed_pct, 1e-30),
        )
        misjudged = sorted(kind, key=lambda row: -row[1].missed - row[1].false_alarms)
        rows |= largest[:most] + furthest[: -(-most // 3)]
        rows |= (row for row in misjudged[: -(-most // 3)] if row[1].missed + row[1].false_alarms)
    return list(rows.items())


def note(place: PlaceReplay) -> str:
    return ", ".join(["too hopeful"] * place.is_too_hopeful + ["over target"] * place.misses_target)


def replay(result: Replay) -> Iterator[RenderableType]:
    yield line(f"{result.grid.name}: {verdict(result)}", "bold")
    yield line(period(result))
    yield line(result.learned_from)
    yield line("The worst errors, and observed over promised error at the places above a tenth of the worst:")
    yield labelled_table(
        "",
        kinds(result),
        {
            ">Promised %": lambda own: own.predicted_pct,
            ">Observed %": lambda own: own.observed_pct,
            ">Places": lambda own: own.places,
            ">Median ratio": lambda own: own.median_ratio,
            ">95th percentile": lambda own: own.ratio_95,
            ">Beyond 99 % bound": lambda own: f"{own.beyond_99_pct:.2f} % of steps",
        },
    )
    yield line(violations(result))
    yield labelled_table(
        "Where",
        notable(result, _SHOWN),
        {
            "Name": lambda own: own.name,
            ">Promised %": lambda own: own.predicted_pct,
            ">Observed %": lambda own: own.observed_pct,
            ">Target %": lambda own: own.target_pct,
            ">Beyond 99 %": lambda own: f"{own.beyond_99_pct:.1f} %",
            ">Missed": lambda own: own.missed or None,
            ">False alarms": lambda own: own.false_alarms or None,
            "Note": note,
        },
    )
