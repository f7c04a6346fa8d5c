"""What `omep validate`, `omep estimate` and `omep observe` print for a person."""

import math
from collections.abc import Iterator

from rich.console import RenderableType

from omep.errors import counted, listing
from omep.reports.text.limits import chance
from omep.reports.text.terminal import figure, labelled_table, line, table
from omep.results.checks import Check, ChiSquaredTest, Observability, StateEstimate, Validation

_Summary = Iterator[RenderableType]
_SHOWN = 3  # of the buses and of the branches


def verdict(result: Validation) -> str:
    if result.verdict == "inconclusive":
        reason = "too many runs failed" if result.failed_runs > 0.01 * result.runs else "there are too few runs"
        return f"The check is inconclusive: {reason}."
    if result.verdict == "too hopeful":
        return f'The prediction is too hopeful for the estimator "{result.estimator}".'
    return f'The estimator "{result.estimator}" reaches the predicted accuracy.'


def validation(result: Validation) -> _Summary:
    yield line(f"{result.grid.name}: {verdict(result)}", "bold")
    failures = f"{result.failed_runs:,} failed" if result.failed_runs else "none failed"
    if result.failed_power_flows:
        failures += f", {result.failed_power_flows:,} of them in the power flow of the drawn loads"
    stop = f" Cut short ({result.stopped})." if result.stopped else ""
    meters = counted(len(result.meters), "new meter")
    yield line(f"{counted(result.runs, 'run')} with {meters} and {result.distribution} errors; {failures}.{stop}")
    if math.isnan(result.largest_deviation_pct):
        return
    targets = "meet the targets, within the sampling error" if result.meets_targets else "miss the targets"
    yield line(
        f"The observed errors {targets}. They lie within {result.largest_deviation_pct:,.1f} % of the predicted ones."
    )

    rows: list[tuple[str, Check]] = []
    for places in ([(f"bus {own.bus}", own) for own in result.buses], [(own.branch, own) for own in result.branches]):
        largest = sorted(places, key=lambda place: -place[1].observed_pct / (place[1].target_pct or math.inf))[:_SHOWN]
        furthest = sorted(places, key=lambda place: -abs(place[1].deviation_pct))[:1]
        rows += dict(largest + furthest).items()
    yield line("The largest errors, and the largest deviations:")
    yield labelled_table(
        "Where",
        rows,
        {
            "Name": lambda own: own.name,
            ">Predicted %": lambda own: own.predicted_pct,
            ">Observed %": lambda own: own.observed_pct,
            ">95 % interval": lambda own: f"{figure(own.low_pct)} to {figure(own.high_pct)}",
            ">Deviation": lambda own: f"{own.deviation_pct:+,.1f} %",
            ">Target %": lambda own: own.target_pct,
            "Note": lambda own: "too hopeful" if own.is_too_hopeful else "over target" if own.misses_target else None,
        },
    )
    if result.predicted_misjudged is not None:
        yield from _misjudged(result)


def _misjudged(result: Validation) -> _Summary:
    missed = f"{result.missed:,} of {counted(result.violations or 0, 'violation')}"
    yield line(
        f"Over all places, {missed} were missed, with {counted(result.false_alarms or 0, 'false alarm')}. "
        f"The model predicts {result.predicted_misjudged:,.0f} misses and false alarms together, or fewer where the "
        "forecast is already beyond a limit."
    )
    places: list[tuple[str, Check]] = [(f"bus {own.bus}", own) for own in result.buses]
    places += [(own.branch, own) for own in result.branches]
    if near := [(place, own) for place, own in places if own.violations or own.false_alarms]:
        yield labelled_table(
            "Near a limit",
            sorted(near, key=lambda own: -(own[1].observed_misjudged_pct or 0)),
            {
                "Name": lambda own: own.name,
                ">Violations": lambda own: own.violations,
                ">Missed": lambda own: own.missed,
                ">False alarms": lambda own: own.false_alarms,
                ">Misjudged": lambda own: chance(own.observed_misjudged_pct) if own.observed_misjudged_pct else "0 %",
                ">Predicted": lambda own: chance(own.misjudged_pct),
            },
            most=6,
        )


def estimate(result: StateEstimate) -> _Summary:
    bad = counted(len(result.bad_readings), "bad reading")
    done = {"drop": "dropped", "correct": "corrected", "keep": "found and kept"}[result.bad_data]
    yield line(
        f'{result.grid.name}: estimated by "{result.estimator}" from {counted(len(result.readings), "reading")}; '
        + (f"{bad} {done}." if result.bad_readings else "none was found bad."),
        "bold",
    )
    if suspects := sum(own.status == "suspect" for own in result.readings):
        yield line(f"{counted(suspects, 'reading is', 'readings are')} suspect, and the estimate follows that.", "bold")
    after = f" Without the bad ones it {_outcome(result.chi_squared_without_bad)}." if result.bad_readings else ""
    yield line(f"The chi-squared test {_outcome(result.chi_squared)}.{after}")
    if doubtful := [own for own in result.readings if own.status in ("bad", "suspect")]:
        yield table(
            ("Reading", "Of", "Status", ">Value", ">Fitted", "Unit", ">Norm. residual"),
            (
                (
                    own.reading,
                    f"{own.quantity} at {_on_phase(own.bus, own.phase)}"
                    + (f" into {own.branch}" if own.branch else ""),
                    own.status,
                    *(f"{value:.6g}" for value in (own.value, own.fitted)),
                    own.unit,
                    own.normalized_residual,
                )
                for own in doubtful
            ),
        )
    if critical := list(dict.fromkeys(own.reading for own in result.readings if own.status == "critical")):
        yield line(
            f"{counted(len(critical), 'reading is', 'readings are')} critical: no other meter can check "
            f"{'it' if len(critical) == 1 else 'them'}, so only a gross error would show. {'; '.join(critical[:4])}"
            + (f" and {len(critical) - 4} more." if len(critical) > 4 else ".")
        )

    interval = f">{result.confidence_pct:g} % interval"
    by_voltage = sorted(result.buses, key=lambda bus: bus.voltage_pu)
    yield line("The lowest voltages and the highest, and the most loaded branches:")
    yield table(
        ("Bus", "Name", ">Voltage pu", interval, ">Angle deg"),
        (
            (
                _on_phase(own.bus, own.phase),
                own.name,
                f"{own.voltage_pu:.4f}",
                _interval(own.low_pu, own.high_pu, ".4f"),
                f"{own.angle_deg:.2f}",
            )
            for own in dict.fromkeys([*by_voltage[:_SHOWN], by_voltage[-1]])
        ),
    )
    yield table(
        ("Branch", "Name", ">Current A", ">Loading %", interval, ">P kW", ">Q kvar"),
        (
            (
                _on_phase(own.branch, own.phase),
                own.name,
                own.current_a,
                f"{own.loading_pct:.1f}",
                _interval(own.low_pct, own.high_pct, ".1f"),
                own.p_kw,
                own.q_kvar,
            )
            for own in sorted(result.branches, key=lambda branch: -branch.loading_pct)[:_SHOWN]
        ),
    )


def observability(result: Observability) -> _Summary:
    islands = counted(len(result.islands), "observable island")
    if result.is_observable:
        yield line(f"{result.grid.name}: the meters determine every flow and voltage, without any forecast.", "bold")
        return
    unseen = counted(len(result.unobservable_branches), "unobservable branch", "unobservable branches")
    yield line(f"{result.grid.name}: without forecasts, there are {islands} and {unseen}.", "bold")
    yield table(
        (">Island", ">Buses", "Voltage read", "Ids"),
        (
            (number, len(own.buses), "yes" if own.has_voltage_reading else "no", listing(own.buses))
            for number, own in enumerate(result.islands, start=1)
        ),
        most=10,
    )
    if result.additions:
        yield line(f"{counted(len(result.additions), 'further meter')} in {result.order} order, and the islands left:")
        yield table(
            (">Step", "Meter", "Name", ">Islands"),
            (
                (number, own.meter.id, own.meter.name, own.islands)
                for number, own in enumerate(result.additions, start=1)
            ),
        )


def _outcome(test: ChiSquaredTest) -> str:
    return f"{'passes' if test.passed else 'fails'}: {figure(test.statistic)} against a limit of {figure(test.limit)}"


def _on_phase(place: str, phase: int | None) -> str:
    return place if phase is None else f"{place} (phase {phase})"


def _interval(low: float | None, high: float | None, form: str) -> str | None:
    return None if low is None or high is None else f"{low:{form}} to {high:{form}}"
