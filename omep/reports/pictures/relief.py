"""The picture of a relief: what the meters save, who is changed, how near the limits end up, and when."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from omep.reports.pictures.canvas import BLUE, FAINT, INK, MUTED, ORANGE, SERIES, sheet, short
from omep.reports.text.relief import amounts, labels, place_of, unit_of, verdict
from omep.reports.text.terminal import figure as shown
from omep.results.relief import Relief

_MOST_ROWS, _LEAST_ROWS = 10, 4
_MOST_STEPS_SHOWN = 400
_COLORS = {"no meters": FAINT, "these meters": BLUE, "exact": INK}
_RAISED = SERIES[2]


def overview(result: Relief) -> Figure:
    rows = [["knowledge", "elements", "places"], *[["course"] * 3] * bool(result.step_hours and result.steps)]
    figure = sheet(f"{result.grid.name}: {verdict(result)}", 13, 1.2 + 3.4 * len(rows))
    axes = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    _knowledge(axes["knowledge"], result)
    _elements(axes["elements"], result)
    _places(axes["places"], result)
    if "course" in axes:
        _course(axes["course"], result)
    return figure


def _knowledge(axes: Axes, result: Relief) -> None:
    by_name, names = {own.knowledge: own for own in result.knowledge}, labels(result)
    known = [by_name[name] for name in names]
    failures = [
        "\n(limits not kept)" if own.steps_beyond_limits else "\n(margins not kept)" * bool(own.steps_within_margins)
        for own in known
    ]
    axes.set_title("What the meters are worth")
    _rows(axes, [label + failure for label, failure in zip(names.values(), failures, strict=True)])
    _bars(axes, [amounts(own) for own in known], [_COLORS[name] for name in names], unit_of(result))


def _elements(axes: Axes, result: Relief) -> None:
    elements = result.elements[:_MOST_ROWS]
    axes.set_title(f"The {_MOST_ROWS} largest changes" if len(elements) < len(result.elements) else "The changes")
    if _rows(axes, [short(own.element) for own in elements]):
        changes = [
            (own.curtailed_kwh or 0.0, own.raised_kwh or 0.0)
            if result.step_hours
            else (max(-own.change_kw, 0.0), max(own.change_kw, 0.0))
            for own in elements
        ]
        _bars(axes, changes, [BLUE] * len(elements), unit_of(result))


def _bars(axes: Axes, changes: Sequence[tuple[float, float]], colors: Sequence[str], unit: str) -> None:
    (curtailed, raised), rows = np.array(changes).T, np.arange(len(changes))
    axes.barh(rows, curtailed, 0.6, color=colors)
    ends = axes.barh(rows, raised, 0.6, curtailed, color=_RAISED)
    axes.bar_label(ends, [" + ".join(map(shown, filter(None, own))) or "0" for own in changes], padding=3, fontsize=9)
    label = f"Curtailed, and in green raised ({unit})" if raised.any() else f"Curtailed ({unit})"
    axes.set(xlabel=label, xlim=(0, 1.35 * (curtailed + raised).max() or 1.0))
    axes.xaxis.set(major_locator=MaxNLocator(3), major_formatter=FuncFormatter(lambda value, _: f"{value:,.9g}"))


def _places(axes: Axes, result: Relief) -> None:
    """Each place's distance to its limit. The outside is to the right, also of a lower limit."""
    places = result.places[:_MOST_ROWS]
    axes.set_title("The tightest places")
    if not _rows(axes, [short(place_of(own)) for own in places]):
        return
    unit = np.array([1.0 if own.branch else 100.0 if own.is_upper else -100.0 for own in places])
    before, after = unit * np.array([(own.value_before - own.limit, own.value - own.limit) for own in places]).T
    rows = np.arange(len(places))
    axes.axvline(0, color=ORANGE, linewidth=1.1)
    axes.plot(before, rows, "o", color=MUTED, fillstyle="none", label="Before")
    axes.plot(after, rows, "o", color=BLUE, label="After")
    axes.barh(rows, np.abs(unit) * [own.margin for own in places], 0.4, after, color=BLUE, alpha=0.25, label="Margin")
    axes.use_sticky_edges = False
    axes.set_xlabel("Beyond the limit (% of voltage or rating)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, columnspacing=1.0, handletextpad=0.3)


def _rows(axes: Axes, names: Sequence[str]) -> bool:
    """Labels the rows from the top. Returns whether there are any."""
    if not names:
        axes.set_axis_off()
        axes.text(0.0, 0.9, "None", color=MUTED, transform=axes.transAxes)
        return False
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(max(len(names), _LEAST_ROWS) - 0.5, -0.6)
    axes.grid(False, axis="y")
    return True


def _course(axes: Axes, result: Relief) -> None:
    """A long horizon is shown by the energy of each day."""
    hours, by_day = result.step_hours or 1.0, result.step_count > _MOST_STEPS_SHOWN
    width = max(round(24 / hours), 1) if by_day else 1
    at, count = [own.position // width for own in result.steps], -(-result.step_count // width)
    edges = np.arange(count + 1) * width * hours / (24 if by_day else 1)

    def summed(name: str) -> list[float]:
        kw = np.bincount(at, [getattr(own, name) for own in result.steps], count)
        return list(kw * (hours if by_day else 1))

    fields = {"no meters": "curtailed_kw_without_meters", "these meters": "curtailed_kw"}
    for name, label in labels(result).items():
        values = summed(fields.get(name, "curtailed_kw_if_exact"))
        axes.stairs(values, edges, fill=name != "exact", color=_COLORS[name], label=label)
    if any(raised := summed("raised_kw")):
        axes.stairs(raised, edges, color=_RAISED, linewidth=1.5, label="Raised")
    axes.set(
        title="The curtailment of each day" if by_day else "The curtailment of each step",
        xlabel=f"{'Days' if by_day else 'Hours'} of the horizon",
        ylabel="kWh" if by_day else "kW",
        xlim=(0, edges[-1]),
    )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.9g}"))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
