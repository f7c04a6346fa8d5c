"""The limits of voltage and loading that a grid's file states."""

import math
from typing import NamedTuple

from omep.grid.model import Grid
from omep.readers.origin import network_as_read

_OPEN_BAND = (0.0, 2.0)  # what pandapower writes for a bus without limits


class StatedLimits(NamedTuple):
    """By id. A network whose format has limits gives them from its method `stated_limits`."""

    voltages_pu: dict[str, tuple[float, float]]  # NaN for a side that is not stated
    loadings_pct: dict[str, float]


def stated_limits(grid: Grid) -> StatedLimits:
    """Without the figures that stand for no limit."""
    voltages, loadings = getattr(network_as_read(grid), "stated_limits", lambda _: StatedLimits({}, {}))(grid)
    bands = {}
    for bus, given in voltages.items():
        low, high = (own if _OPEN_BAND[0] < own < _OPEN_BAND[1] else math.nan for own in given)
        # A source's bus often has both limits at its set point.
        if not (low >= high or (math.isnan(low) and math.isnan(high))):
            bands[bus] = (low, high)
    return StatedLimits(bands, {key: loading for key, loading in loadings.items() if loading > 0})


def as_limit(text: str) -> float:
    """NaN for what is no number."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
