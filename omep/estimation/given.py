"""Places the readings of a file in the model of readings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from omep.accuracy.readings import Readings, readings_of
from omep.accuracy.state import LinearState
from omep.errors import StudyError, counted, listing
from omep.grid.model import Measurement


def located(state: LinearState, given: Sequence[Measurement]) -> tuple[list[Measurement], Readings, list[str]]:
    """One measurement for each row of the readings, with its phase and its σ, and warnings about those left out."""
    grid, quantities = state.grid, state.quantities
    with_value = [own for own in given if math.isfinite(own.value)]
    rows = readings_of(grid, quantities, [(own,) for own in with_value], lambda flows: np.ones(len(flows), dtype=bool))
    if not len(rows.owner):
        raise StudyError(
            f"There is no reading with a value for {grid.name}. Give a table with the columns quantity, bus and value, "
            "or a pandapower net with a measurement table."
        )
    read = []
    for owner, point, sigma in zip(rows.owner.tolist(), rows.point.tolist(), rows.sigma.tolist(), strict=True):
        own = with_value[owner]
        is_voltage = own.quantity in ("v", "va")
        if own.quantity in ("va", "ia"):
            sigma /= max(abs((quantities.voltage if is_voltage else quantities.current)[point]), 1e-12)
        phase = int(grid.nodes.phase[point if is_voltage else quantities.flow_node[point]])
        read.append(replace(own, phase=phase, sigma=sigma))
    placed = {own.id for own in read}
    # A zero at a bus with nothing connected is already a constraint.
    lost = [own.id for own in given if own.id not in placed and (own.value != 0 or own.branch is not None)]
    note = f"Left out {counted(len(lost), 'reading')} without a value or without a place in the grid: {listing(lost)}."
    return read, rows, [note] if lost else []
