"""Draws a study's charts side by side."""

from collections.abc import Sequence
from itertools import cycle

from matplotlib.figure import Figure

from experiments.findings import Chart

_MOST_MARKERS = 20  # on a line


def draw(charts: Sequence[Chart]) -> Figure:
    figure = Figure(figsize=(5.5 * len(charts), 4.5), layout="constrained")
    for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
        for (label, points), marker in zip(chart.series.items(), cycle("osD^vPX*")):
            is_marked = not chart.joined or len(points) <= _MOST_MARKERS
            axes.plot(
                *zip(*points, strict=True),
                label=label,
                linestyle="-" if chart.joined else "",
                marker=marker if is_marked else "",
                fillstyle="none",
            )
        axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
        axes.set_yscale("log" if chart.log_y else "linear")
        axes.locator_params("x", nbins=5)
        axes.grid(alpha=0.25)
        axes.legend(fontsize="small")
    return figure
