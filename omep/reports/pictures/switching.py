"""The pictures of a switching sequence, and of a reconfiguration."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from omep.reports.maps.scene import Scene
from omep.reports.pictures.canvas import BLUE, FAINT, INK, MUTED, ORANGE, sheet, short, target_line, whole_numbers
from omep.reports.recorded import options_of
from omep.reports.text.switching import saving, verdict
from omep.results.switching import VERDICTS, Reconfiguration, Restoration

_COLOURS = dict(zip(VERDICTS, (BLUE, "#f5ad42", "#9a2a0a"), strict=True))
_MOST_LABELS, _STORAGE_SHOWN = 30, 5


def steps(result: Restoration) -> Figure:
    """A bar for each step, in the colour of its verdict."""
    states, options = [result.start, *result.steps], options_of(result)
    supplied, lowest, highest, loading, wrong, blind = (
        np.array([getattr(state, name, None) for state in states], dtype=float)
        for name in (
            *("supplied_kw", "lowest_voltage_pu", "highest_voltage_pu", "highest_loading_pct"),
            *("wrong_verdict_pct", "wrong_without_meters_pct"),
        )
    )
    count = 2 + int(np.isfinite(loading).any()) + bool(result.runs)
    figure = sheet(f"{result.grid.name}: {verdict(result)}", 10, 1.2 + 2.0 * count)
    panels, x = figure.subplots(count, 1, sharex=True), np.arange(len(states))
    bars = {"color": [_COLOURS[state.verdict] for state in states], "width": 0.55}

    panels[0].bar(x, supplied, **bars)
    panels[0].set(title="Load supplied", ylabel="kW")
    for at in x[np.isnan(supplied)]:
        panels[0].annotate(
            "no power flow", (at, 0), xytext=(0, 5), textcoords="offset points", rotation=90, ha="center"
        )
    panels[1].bar(x, np.maximum(highest - lowest, 1e-3), bottom=lowest, **bars)
    panels[1].use_sticky_edges = False
    panels[1].set(title="From the lowest voltage to the highest", ylabel="p.u.")
    for limit in result.normal_limits_pu:
        panels[1].axhline(limit, color=MUTED, linewidth=0.8)
    for limit in options.voltage_limits_pu:
        target_line(panels[1], limit, "wide limit")
    panels[1].margins(y=0.15)
    if np.isfinite(loading).any():
        panels[2].bar(x, loading, **bars)
        panels[2].set(title="Highest loading", ylabel="% of the rating", ymargin=0.15)
        target_line(panels[2], options.max_loading_pct, "limit")
    if result.runs:
        panels[-1].bar(x - 0.15, blind, 0.28, color=FAINT, label="Without meters")
        panels[-1].bar(x + 0.15, wrong, 0.28, color=INK, label="With the meters")
        panels[-1].set(title="Chance of a wrong verdict", ylabel="%", ylim=(0, 1.3 * np.nanmax([1, *blind, *wrong])))
        panels[-1].legend(ncols=2, loc="upper left")
    labels, every = ["start", *(short(str(own.step), 10) for own in result.steps)], 1 + len(x) // _MOST_LABELS
    panels[-1].set_xticks(x[::every], labels[::every])
    panels[-1].set(xlabel="After step", xlim=(-1, len(x) - 0.4))
    handles = [Patch(color=colour, label=word.capitalize()) for word, colour in _COLOURS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def changes(result: Reconfiguration) -> Figure:
    """The switches that move, on the map of the grid as it was, and the voltages before and after."""
    figure = sheet(f"{result.grid.name}: {saving(result)}", 12.5, 6.4)
    paper, voltages = figure.subplots(1, 2, width_ratios=(3, 2))
    _map(paper, result)
    for grid, colour, label in ((result.before, MUTED, "Before"), (result.after, BLUE, "After")):
        voltages.plot(np.arange(len(grid.buses.ids)) + 1, np.sort(grid.bus_voltage_pu), color=colour, label=label)
    voltages.set(title="Voltages", xlabel="Buses, from the lowest voltage to the highest", ylabel="p.u.")
    whole_numbers(voltages.xaxis)
    voltages.legend(loc="lower right")
    return figure


def _map(axes: Axes, result: Reconfiguration) -> None:
    scene = Scene(result.before)
    xy = {bus: scene.layout.xy[site] for bus, site in scene.site_of.items()}
    axes.add_collection(LineCollection([own.points for own in scene.layout.strokes], colors=FAINT, linewidths=1.4))
    axes.plot(*scene.sources.T, "s", markersize=10, markerfacecolor="none", color=INK, label="Source")
    best = np.array([xy[own.bus] for own in result.storage[:_STORAGE_SHOWN] if own.bus in xy]).reshape(-1, 2)
    axes.plot(*best.T, "^", color=INK, markersize=6, label="Best for storage")
    for action, marker, colour in (("close", "o", BLUE), ("open", "X", ORANGE)):
        points = []
        for element in (own.element for own in result.steps if own.action == action):
            near, far, share = result.places[element]
            if ends := [xy[bus] for bus in (near, far) if bus in xy]:
                points.append(ends[0] + share * (ends[-1] - ends[0]))
                if action == "close":
                    axes.plot(*np.array(ends).T, color=colour, linestyle=(0, (3, 2)), linewidth=1.2)
                if len(result.places) <= _MOST_LABELS:
                    # The two switches of a step are often neighbours, so their labels part.
                    offset, side = ((-7, -11), "right") if action == "close" else ((6, 5), "left")
                    place: dict[str, Any] = {"xytext": offset, "textcoords": "offset points", "ha": side}
                    axes.annotate(short(element), tuple(points[-1]), size=8.5, **place)
        axes.plot(*np.reshape(points, (-1, 2)).T, marker, color=colour, markersize=8, label=f"To {action}")
    axes.set(title="Switching", aspect="equal", adjustable="datalim")
    axes.margins(0.06)
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, title=scene.layout.note, title_fontsize=8.5)
