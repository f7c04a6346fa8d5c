"""Turns one operating state of a grid into evaluators, one an island."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from omep.accuracy.devices import Device, reading_rows
from omep.accuracy.evaluator import Block, GridEvaluator
from omep.accuracy.general import GeneralEvaluator
from omep.accuracy.island import ALWAYS, Island, Targets
from omep.accuracy.network import Uncertainty, linearize
from omep.accuracy.radial.evaluator import RadialEvaluator
from omep.accuracy.rows import Quantities, Rows
from omep.accuracy.targets import accuracy_targets
from omep.arrays import Bools, Floats, Ints
from omep.grid.model import Grid
from omep.grid.topology import topology

_DIRECTION_SIGMAS = 3.0
_NO_CURRENT = 1e-7  # what rounding leaves in an open line's end


class LinearState:
    """A grid, linearized. `radial=False` keeps every island on the general evaluator."""

    def __init__(self, grid: Grid, uncertainty: Uncertainty, radial: bool = True) -> None:
        self.grid = grid
        self.quantities = Quantities(grid)
        graph = topology(grid)
        network, island_of = linearize(grid, uncertainty), graph.island[grid.nodes.site]
        self._islands = [network.restricted(np.flatnonzero(island_of == index)) for index in range(len(graph.loops))]
        self._is_radial = graph.is_radial & radial
        self._island_of_column = np.empty(2 * (len(island_of) + len(self.quantities.current)), dtype=np.int64)
        for index, (_, columns) in enumerate(self._islands):
            self._island_of_column[columns] = index

    def targets(self, rating: Floats, site_limit: Floats, branch_limit: Floats) -> Targets:
        return accuracy_targets(self.grid, self.quantities, self.has_direction, rating, site_limit, branch_limit)

    def evaluator(
        self, targets: Targets, candidates: Sequence[Device], existing: Sequence[Device] = ()
    ) -> GridEvaluator:
        readings = reading_rows(self.grid, self.quantities, [*existing, *candidates], self.has_direction)
        readings = replace(readings, owner=np.maximum(readings.owner - len(existing), ALWAYS))
        reading_island, target_island = self._island_of(readings), self._island_of(targets.rows)
        blocks = []
        for index, (network, columns) in enumerate(self._islands):
            own_readings, own_candidates = _renumbered(readings.taken(reading_island == index), columns)
            own_rows, own = _renumbered(targets.rows.taken(target_island == index), columns)
            if len(own):
                own_targets = Targets(own_rows, targets.is_voltage[own], targets.limit[own])
                island = Island(network, own_readings, len(own_candidates), own_targets)
                evaluator = RadialEvaluator(island) if self._is_radial[index] else GeneralEvaluator(island)
                blocks.append(Block(evaluator, own_candidates, own))
        return GridEvaluator(tuple(blocks), len(candidates))

    def has_direction(self, flows: Ints) -> Bools:
        """Whether each current is so far from zero, without any meter, that its magnitude has a useful derivative."""
        spread = self._spread(flows) if len(flows) else np.empty(0)
        return np.asarray(np.abs(self.quantities.current[flows]) >= np.maximum(_DIRECTION_SIGMAS * spread, _NO_CURRENT))

    def _spread(self, flows: Ints) -> Floats:
        """sqrt(var Re I + var Im I) without any meter."""
        owner, unit = np.arange(len(flows)), np.ones(len(flows))
        parts = self.quantities.current_magnitude(flows, unit), self.quantities.current_across(flows, unit)
        phasors = Targets(Rows.stacked([Rows(part, owner) for part in parts]), np.zeros(len(flows), dtype=bool), unit)
        return np.asarray(self.evaluator(phasors, ()).errors(np.zeros((1, 0), dtype=bool))[0])

    def _island_of(self, rows: Rows) -> Ints:
        return np.asarray(self._island_of_column[rows.matrix.indices[rows.matrix.indptr[:-1]]])


def _renumbered(rows: Rows, columns: Ints) -> tuple[Rows, Ints]:
    """The rows over one island's deviation with owners counted from 0, and the owners' former numbers."""
    owners = np.unique(rows.owner[rows.owner != ALWAYS])
    return Rows(
        rows.matrix[:, columns], np.where(rows.owner == ALWAYS, ALWAYS, np.searchsorted(owners, rows.owner))
    ), owners
