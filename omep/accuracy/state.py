"""Turns one operating state of a grid into evaluators, one an island."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from omep.accuracy.choice import Chooser
from omep.accuracy.evaluator import Block, GridEvaluator
from omep.accuracy.island import ALWAYS, Island, Targets
from omep.accuracy.network import LinearNetwork, linearize
from omep.accuracy.readings import Instrument, Readings, readings_of
from omep.accuracy.rows import Quantities, Rows
from omep.accuracy.uncertainty import Uncertainty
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
        graph, network = topology(grid), linearize(grid, uncertainty)
        electrical = graph.island[grid.nodes.site]
        island_of = _joined_by_errors(electrical, network)
        self._island_of_column = np.empty(2 * (len(island_of) + len(self.quantities.current)), dtype=np.int64)
        self._islands: list[tuple[Chooser, Ints]] = []
        for index in range(island_of.max() + 1):
            nodes = np.flatnonzero(island_of == index)
            part, columns = network.restricted(nodes)
            is_simple_tree = grid.is_balanced and bool(graph.is_radial[electrical[nodes[0]]]) and part.has_local_errors
            self._islands.append((Chooser(part, is_simple_tree, radial), columns))
            self._island_of_column[columns] = index

    def readings(self, instruments: Sequence[Instrument]) -> Readings:
        return readings_of(self.grid, self.quantities, instruments, self.has_direction)

    def evaluator(
        self, targets: Targets, candidates: Sequence[Instrument], present: Sequence[Instrument] = ()
    ) -> GridEvaluator:
        """The `present` instruments are in every placement."""
        readings = self.readings([*present, *candidates]).rows(self.quantities)
        readings = replace(readings, owner=np.maximum(readings.owner - len(present), ALWAYS))
        reading_island, target_island = self._island_of(readings), self._island_of(targets.rows)
        blocks = []
        for index, (chooser, columns) in enumerate(self._islands):
            own_rows, own = _renumbered(targets.rows.taken(target_island == index), columns)
            if len(own):
                own_readings, own_candidates = _renumbered(readings.taken(reading_island == index), columns)
                own_targets = Targets(own_rows, targets.is_voltage[own], targets.limit[own])
                island = Island(chooser.network, own_readings, len(own_candidates), own_targets)
                blocks.append(Block(chooser.evaluator(island), own_candidates, own))
        return GridEvaluator(tuple(blocks), len(candidates))

    def has_direction(self, flows: Ints) -> Bools:
        """Whether each current is so far from zero, without any meter, that its magnitude has a useful derivative."""
        least = np.maximum(_DIRECTION_SIGMAS * self._spread(flows), _NO_CURRENT) if len(flows) else 0.0
        return np.asarray(np.abs(self.quantities.current[flows]) >= least)

    def _spread(self, flows: Ints) -> Floats:
        """sqrt(var Re I + var Im I) without any meter."""
        owner, unit = np.arange(len(flows)), np.ones(len(flows))
        parts = [
            Rows(self.quantities.rows("i", flows, unit), owner),
            Rows(self.quantities.rows("ia", flows, unit), owner),
        ]
        phasors = Targets(Rows.stacked(parts), np.zeros(len(flows), dtype=bool), unit)
        return np.asarray(self.evaluator(phasors, ()).errors(np.zeros((1, 0), dtype=bool))[0])

    def _island_of(self, rows: Rows) -> Ints:
        return np.asarray(self._island_of_column[rows.matrix.indices[rows.matrix.indptr[:-1]]])


def _joined_by_errors(island: Ints, network: LinearNetwork) -> Ints:
    """The island of each node, where islands that share an error count as one: a meter in one tells about the other."""
    row, error = network.load_spread.nonzero()
    moved = sparse.csr_array((np.ones(len(row)), (island[row // 2], error)), shape=(island.max() + 1, network.errors))
    return np.asarray(csgraph.connected_components(moved @ moved.T, directed=False)[1][island])


def _renumbered(rows: Rows, columns: Ints) -> tuple[Rows, Ints]:
    """The rows over one island's deviation with owners counted from 0, and the owners' former numbers."""
    owners = np.unique(rows.owner[rows.owner != ALWAYS])
    owner = np.where(rows.owner == ALWAYS, ALWAYS, np.searchsorted(owners, rows.owner))
    return Rows(rows.matrix[:, columns], owner), owners
