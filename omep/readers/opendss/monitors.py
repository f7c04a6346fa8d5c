"""Finds where OpenDSS monitors go for the meters of a plan."""

from collections import defaultdict

from omep.errors import StudyError
from omep.grid.model import Grid
from omep.readers.opendss.circuit import element_name, terminal_buses
from omep.readers.opendss.engine import SOLVE, fresh_engine, run
from omep.readers.opendss.network import OpenDssNetwork


def monitor_points(grid: Grid) -> dict[str, list[tuple[str, str, int]]]:
    """By bus: the id, the OpenDSS name and the terminal number of every branch end at the bus's site.

    ("line:l1", "line.l1", 2) stands for "New Monitor.NAME element=line.l1 terminal=2".
    """
    if not isinstance(grid.network, OpenDssNetwork):
        raise StudyError(f"{grid.name} was not read from an OpenDSS script, so it has no places for monitors.")
    site = dict(zip(grid.buses.ids, grid.buses.site.tolist(), strict=True))
    touched = set(zip(grid.terminals.branch.tolist(), grid.nodes.site[grid.terminals.node].tolist(), strict=True))
    points = defaultdict(list)
    with fresh_engine() as engine:
        run(engine, (statement for statement in grid.network.script.statements if statement.text != SOLVE))
        for index, branch in enumerate(grid.branches.ids):
            engine.Circuit.SetActiveElement(element_name(branch))
            for terminal, bus in enumerate(terminal_buses(engine), start=1):
                if (index, site.get(bus)) in touched:
                    points[site[bus]].append((branch, element_name(branch), terminal))
    return {bus: points[own] for bus, own in site.items()}
