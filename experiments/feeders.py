"""The radial test feeders, and the studies that Subasic and Paruta et al. set up on theirs."""

import sys
from typing import Any

import numpy as np

import omep
from experiments.command import Setup

STAND_IN = "case33bw"
NO_TARGET_PCT = 1e6  # a study always has both targets


def matpower_case(setup: Setup, name: str) -> omep.Grid:
    """MATPOWER's licence does not cover its cases, so the repository does not hold them."""
    path = setup.matpower / f"{name}.m"
    if path.is_file():
        return omep.load_grid(path)
    if not setup.quick:
        raise omep.GridError(
            f"{path} is missing. Get case69.m and case85.m from the folder data/ of "
            "https://github.com/MATPOWER/matpower, and name their folder with --matpower."
        )
    print(f"{path} is missing, so quick mode uses pandapower's {STAND_IN} in its place.", file=sys.stderr)
    return omep.load_grid(STAND_IN)


def source_buses(grid: omep.Grid) -> list[str]:
    is_source = np.isin(grid.buses.site, grid.nodes.site[grid.sources.node])
    return [grid.buses.ids[index] for index in np.flatnonzero(is_source)]


def subasic_study(grid: omep.Grid, **options: Any) -> omep.Study:
    """The substation has a meter, and buses with nothing connected are no candidates."""
    return omep.Study(grid, existing=source_buses(grid), only="not-empty", **options)


def paruta_study(grid: omep.Grid, targets: str = "both", **options: Any) -> omep.Study:
    """The source's voltage is measured. `targets` is "voltage", "current" or "both"."""
    dropped = {"voltage": ["max_current_error_pct"], "current": ["max_voltage_error_pct"], "both": []}[targets]
    sensors = [f"voltage_sensor@{bus}" for bus in source_buses(grid)]
    return omep.Study(grid, existing=sensors, **dict.fromkeys(dropped, NO_TARGET_PCT), **options)
