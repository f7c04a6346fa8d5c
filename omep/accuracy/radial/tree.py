"""Flattens a radial island into the kernel's `Tree` and `Noise`.

The current into any terminal of an edge is a linear function of the vertex's voltage and current, and of the edge's
errors. So each of some parallel branches keeps its own readings and target.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from omep.accuracy.island import Island
from omep.accuracy.network import LinearNetwork
from omep.accuracy.radial.edges import Edges, are_parallel, edges_of, terminal_vertex
from omep.accuracy.radial.joints import Joints
from omep.accuracy.radial.kernel import Noise, Tree, VertexRows
from omep.accuracy.radial.schedule import Schedule, closed_targets, reading_devices, schedule, target_weights
from omep.accuracy.rows import Rows, real_columns, scaled
from omep.arrays import Bools, Complexes, Floats, Ints, Sparse

_LONGEST_TAPE, _STRETCH = 5_000, 256  # vertices
_LOWER, _UPPER, _JOINT = range(3)


@dataclass(frozen=True, eq=False)
class _Local:
    """Rows at their vertices. Those that are not `_LOWER` are on the voltage above the impedance."""

    vertex: Ints
    stage: Ints
    values: Floats  # (rows, 4): a and b
    by_error: Sparse  # real (rows, errors), for the rows of a joint. None without joints or without rows.
    owner: Ints

    def at(self, stage: int, plan: Schedule) -> tuple[Ints, Ints]:
        """The rows of a stage in order, and where each vertex's start."""
        own = np.flatnonzero(self.stage == stage)
        order, start = plan.rows(self.vertex[own], self.owner[own])
        return own[order], start


class Trunk:
    """All of a `Tree` that depends on the network alone, where the loads of `drawn_nodes` have leaves of their own."""

    def __init__(self, network: LinearNetwork, drawn_nodes: Ints) -> None:
        self.drawn_nodes = drawn_nodes
        self.edges = edges = edges_of(network).with_load_leaves(drawn_nodes)
        self.plan = schedule(edges.parent, edges.depth)
        self.own = _own_blocks(network, edges)[self.plan.order].reshape(-1, 16)
        has_errors, is_parallel = (
            np.pad(own, (0, len(drawn_nodes)))
            for own in (np.diff(edges.dropped.indptr) > 0, are_parallel(network, edges.depth))
        )
        self.stage = has_errors * np.where(is_parallel, _JOINT, _UPPER)  # of the rows that depend on an edge's errors

    @cached_property
    def noise(self) -> Floats:
        """(vertices, 12): the covariances of what each edge's errors drop and draw."""
        dropped, drawn = real_columns(self.edges.dropped), real_columns(self.edges.drawn)
        products = [
            _diagonal_blocks(one @ other.T) for one, other in ((dropped, dropped), (dropped, drawn), (drawn, drawn))
        ]
        blocks = np.pad(np.hstack(products).reshape(-1, 12), ((0, len(self.drawn_nodes)), (0, 0)))
        return np.asarray((blocks * (self.stage == _UPPER)[:, None])[self.plan.order])


def flatten(island: Island, trunk: Trunk) -> tuple[Tree, Noise | None]:
    """The island must be a tree of single conductors with one source."""
    network, edges, plan, stage = island.network, trunk.edges, trunk.plan, trunk.stage
    (source,), count = network.source_nodes, len(plan.order)
    readings, targets = (_local_rows(rows, network, trunk) for rows in (island.readings, island.targets.rows))

    def rows(stage: int) -> VertexRows:
        (read, reading_start), (scored, target_start) = readings.at(stage, plan), targets.at(stage, plan)
        of_readings = reading_start, readings.values[read], reading_devices(island, read)
        return VertexRows(*of_readings, target_start, targets.values[scored], closed_targets(island, scored))

    tree = Tree(
        own=trunk.own,
        impedance=_rotations(edges.impedance[plan.order]).reshape(-1, 4),
        slot=plan.slot,
        parent_slot=plan.parent_slot,
        slots=plan.slots,
        is_leaf=plan.is_leaf,
        stretch_start=stretches(count),
        source_spread=np.asarray(network.source_spread[2 * source : 2 * source + 2].sum(axis=1)),
        rows=rows(_LOWER),
        target_weights=target_weights(island),
    )
    if not stage.any():
        return tree, None
    joints = _joints(island, edges, plan, stage == _JOINT, readings, targets)
    return tree, Noise(trunk.noise, np.asarray(trunk.noise[:, 8:].any(axis=1)), rows(_UPPER), joints)


def stretches(count: int) -> Ints:
    """Where each stretch of a tree with so many vertices starts, and where the last ends."""
    return np.append(np.arange(0, count, count if count <= _LONGEST_TAPE else _STRETCH), count)


def _joints(island: Island, edges: Edges, plan: Schedule, is_joint: Bools, readings: _Local, targets: _Local) -> Joints:
    (read, reading_start), (scored, target_start) = readings.at(_JOINT, plan), targets.at(_JOINT, plan)
    devices, closed = reading_devices(island, read), closed_targets(island, scored)
    width, counts = np.zeros((2, len(is_joint)), dtype=np.int64)
    values, variances, owners = [np.empty(0)], [np.empty(0)], [np.empty(0, dtype=np.int64)]
    for place in np.flatnonzero(is_joint[plan.order]):
        dropped, drawn = (own[[plan.order[place]]] for own in (edges.dropped, edges.drawn))
        errors = dropped.indices
        own_read, own_scored = slice(*reading_start[place : place + 2]), slice(*target_start[place : place + 2])
        rows = [(readings, read[own_read]), (targets, scored[own_scored])]
        sizes = [len(which) for _, which in rows] + [len(errors)]
        width[place], counts[place] = 2 + (len(errors) + 1) // 2, sum(sizes)

        steps = np.zeros((counts[place], 2, 2 * width[place]))  # a and β of each
        seen, settled, on_errors = steps[: -len(errors)], steps[-len(errors) :], slice(4, 4 + len(errors))
        seen[:, 0, :2], seen[:, 1, 2:4] = np.hsplit(np.vstack([own.values[which] for own, which in rows]), 2)
        by_error = [own.by_error[which][:, errors].toarray() for own, which in rows if len(which)]
        seen[:, 0, on_errors] = np.vstack([np.empty((0, len(errors))), *by_error])
        settled[:, 0, 2:4] = -real_columns(drawn)[:, errors].toarray().T
        settled[:, 1, :2] = real_columns(dropped)[:, errors].toarray().T
        settled[:, 1, on_errors] = -np.eye(len(errors))
        values.append(steps.ravel())
        variances.append(np.repeat([1.0, 0.0, -1.0], sizes))
        owners += [devices[own_read], closed[own_scored], np.full(len(errors), island.candidates)]
    lengths = np.repeat(4 * width, counts)
    start, offset = np.append(0, np.cumsum(counts)), np.cumsum(lengths) - lengths
    return Joints(width, start, offset, np.concatenate(values), np.concatenate(variances), np.concatenate(owners))


def _own_blocks(network: LinearNetwork, edges: Edges) -> Floats:
    """(vertices, 4, 4): M of each vertex's own loads and shunts."""
    to_current = _rotations(edges.current_scale)
    response, covariance = _rotations(edges.shunt), np.zeros_like(to_current)
    response[edges.load_vertex] += _diagonal_blocks(network.load_response)
    covariance[edges.load_vertex] = _diagonal_blocks(network.load_spread @ network.load_spread.T)
    admittance = to_current @ response @ _rotations(1 / edges.voltage_scale)
    covariance = to_current @ covariance @ to_current.mT
    return np.block([[np.zeros_like(admittance), admittance.mT], [admittance, -covariance]])


def _local_rows(rows: Rows, network: LinearNetwork, trunk: Trunk) -> _Local:
    """A row stands at its deepest vertex. It takes the stage of the edge there if it depends on that edge's errors."""
    matrix, edges, count = rows.matrix, trunk.edges, len(rows.owner)
    if not count:
        return _Local(rows.owner, rows.owner, np.empty((0, 4)), None, rows.owner)
    # A row is the real part of the sum of factor · phasor.
    factor, phasor = matrix.data * np.where(matrix.indices % 2, -1j, 1.0), matrix.indices // 2
    row = np.repeat(np.arange(count), np.diff(matrix.indptr))
    of_terminal = terminal_vertex(network, edges.depth)
    at = np.concatenate([np.arange(network.nodes), of_terminal, edges.load_vertex])[phasor]
    vertex, by_depth = np.full(count, network.source_nodes[0]), np.argsort(edges.depth[at], kind="stable")
    vertex[row[by_depth]] = at[by_depth]

    terminal = phasor - network.nodes
    is_voltage, is_drawn = terminal < 0, terminal >= len(of_terminal)
    own = ~is_voltage & ~is_drawn
    start = np.append(0, np.bincount(row[own], minlength=count).cumsum())
    on_terminals = sparse.csr_array((factor[own], terminal[own], start), shape=(count, len(of_terminal)))
    on_terminals.sum_duplicates()
    is_staged = (trunk.stage[of_terminal] == _JOINT) | (network.terminal_node != of_terminal)
    stage = trunk.stage[vertex] * (np.bincount(row[own], is_staged[terminal[own]], count) > 0)

    terms = on_terminals @ network.by_node_voltage
    term_row = np.append(row[is_voltage], np.repeat(np.arange(count), np.diff(terms.indptr)))
    node = np.append(phasor[is_voltage], terms.indices)
    weights = np.append(factor[is_voltage], terms.data) / edges.voltage_scale[node]
    on_own, on_parent = _summed(term_row + count * (node != vertex[term_row]), weights, 2 * count).reshape(2, -1)
    on_current = np.where(stage == _LOWER, on_parent, -on_own) * edges.impedance[vertex]
    on_current += _summed(row[is_drawn], factor[is_drawn], count) / edges.current_scale[vertex]
    values = np.column_stack([on_own + on_parent, on_current]).conj().view(np.float64)

    if _JOINT not in trunk.stage:
        return _Local(vertex, stage, values, None, rows.owner)
    by_error = on_terminals @ network.terminal_spread + scaled(edges.dropped[vertex * (stage == _JOINT)], on_parent)
    return _Local(vertex, stage, values, by_error.real.tocsr(), rows.owner)


def _summed(at: Ints, values: Complexes, count: int) -> Complexes:
    return np.asarray(np.bincount(at, values.real, count) + 1j * np.bincount(at, values.imag, count))


def _rotations(factors: Complexes) -> Floats:
    """(n, 2, 2): multiplication by each factor, on pairs."""
    return np.stack([factors.real, -factors.imag, factors.imag, factors.real], axis=1).reshape(-1, 2, 2)


def _diagonal_blocks(matrix: Sparse) -> Floats:
    diagonal = matrix.diagonal()
    entries = [diagonal[0::2], matrix.diagonal(1)[0::2], matrix.diagonal(-1)[0::2], diagonal[1::2]]
    return np.stack(entries, axis=1).reshape(-1, 2, 2)
