"""Flattens a radial island into the kernel's `Tree`.

Every two-port is a shunt at its parent, an ideal transformer and a series impedance. Scaling each subtree's voltages
and currents by complex constants takes the transformers out, so that only impedances join the vertices:

    vertex voltage = voltage_scale · the node's voltage
    vertex current = current_scale · the current that reaches the node from its parent

Parallel branches are one edge. The current into any of their terminals is a linear function of the vertex's voltage
and current, so each keeps its own readings and target. Where a row involves what a node's loads draw, those loads
move to an extra leaf, which hangs from the node over no impedance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from omep.accuracy.island import Island
from omep.accuracy.network import LinearNetwork
from omep.accuracy.radial.kernel import Tree
from omep.accuracy.radial.schedule import closed_targets, reading_devices, schedule, target_weights
from omep.accuracy.rows import Rows
from omep.arrays import Bools, Complexes, Floats, Ints, Sparse

_LONGEST_TAPE, _STRETCH = 5_000, 256  # vertices


@dataclass(frozen=True, eq=False)
class _Edges:
    """For each node, then each extra leaf, the edge to its parent. The source is its own parent."""

    parent: Ints
    depth: Ints
    voltage_scale: Complexes
    current_scale: Complexes
    impedance: Complexes  # between the scaled variables
    shunt: Complexes  # all that stays at the node, unscaled
    load_vertex: Ints  # of each node: where its loads are

    def with_load_leaves(self, nodes: Ints) -> "_Edges":
        load_vertex = self.load_vertex.copy()
        load_vertex[nodes] = len(self.parent) + np.arange(len(nodes))
        return _Edges(
            parent=np.append(self.parent, nodes),
            depth=np.append(self.depth, self.depth[nodes] + 1),
            voltage_scale=np.append(self.voltage_scale, self.voltage_scale[nodes]),
            current_scale=np.append(self.current_scale, self.current_scale[nodes]),
            impedance=np.pad(self.impedance, (0, len(nodes))),
            shunt=np.pad(self.shunt, (0, len(nodes))),
            load_vertex=load_vertex,
        )


def flatten(island: Island) -> Tree:
    """The island must be a tree of single conductors with one source."""
    network = island.network
    edges = _edges(network).with_load_leaves(island.drawn_nodes)
    plan = schedule(edges.parent, edges.depth)
    reading_vertex, reading_rows = _local_rows(island.readings, network, edges)
    reading_order, reading_start = plan.rows(reading_vertex, island.readings.owner)
    target_vertex, target_rows = _local_rows(island.targets.rows, network, edges)
    target_order, target_start = plan.rows(target_vertex, island.targets.rows.owner)
    (source,), count = network.source_nodes, len(plan.order)
    return Tree(
        own=_own_blocks(network, edges)[plan.order].reshape(-1, 16),
        impedance=_rotations(edges.impedance[plan.order]).reshape(-1, 4),
        slot=plan.slot,
        parent_slot=plan.parent_slot,
        slots=plan.slots,
        is_leaf=plan.is_leaf,
        stretch_start=np.append(np.arange(0, count, count if count <= _LONGEST_TAPE else _STRETCH), count),
        source_spread=np.asarray(network.source_spread[2 * source : 2 * source + 2].sum(axis=1)),
        reading_start=reading_start,
        reading_rows=reading_rows[reading_order],
        reading_device=reading_devices(island, reading_order),
        target_start=target_start,
        target_rows=target_rows[target_order],
        target_closed=closed_targets(island, target_order),
        target_weights=target_weights(island),
    )


def _edges(network: LinearNetwork) -> _Edges:
    count, (source,) = network.nodes, network.source_nodes
    primitive = network.admittance.tocoo()
    near, far = network.terminal_node[primitive.row], network.terminal_node[primitive.col]
    graph = sparse.coo_array((np.ones(len(near)), (near, far)), shape=(count, count))
    order, parent = csgraph.breadth_first_order(graph, source, directed=False)
    parent = parent.astype(np.int64)
    parent[source] = source
    depth = np.zeros(count, dtype=np.int64)
    for node in order[1:]:
        depth[node] = depth[parent[node]] + 1

    child = _terminal_vertex(network, depth)[primitive.row]
    is_edge = _joins_two_nodes(network)[primitive.row]

    def summed(where: Bools, at: Ints) -> Complexes:
        total = np.zeros(count, dtype=complex)
        np.add.at(total, at[where], primitive.data[where])
        return total

    cc, cp, pc, pp = (
        summed(is_edge & ((near == child) == row) & ((far == child) == column), child)
        for row, column in ((True, True), (True, False), (False, True), (False, False))
    )
    cc[source], cp[source], pc[source], pp[source] = 1.0, -1.0, -1.0, 1.0
    shunt = network.shunt.diagonal() + summed(~is_edge, near)
    np.add.at(shunt, parent, pp - pc * cp / cc)

    voltage_scale, current_scale = -cc / cp, -pc / cc
    for node in order[1:]:
        voltage_scale[node] *= voltage_scale[parent[node]]
        current_scale[node] *= current_scale[parent[node]]
    impedance = np.where(depth > 0, -voltage_scale[parent] / (cp * current_scale), 0)
    return _Edges(parent, depth, voltage_scale, current_scale, impedance, shunt, np.arange(count))


def _other_end(network: LinearNetwork) -> Ints:
    """The node at the far end of each terminal's two-port."""
    row, column = network.admittance.nonzero()
    other = network.terminal_node.copy()
    other[row[row != column]] = network.terminal_node[column[row != column]]
    return other


def _joins_two_nodes(network: LinearNetwork) -> Bools:
    """False for the terminals of a branch whose ends are one site: it acts as a shunt."""
    return np.asarray(_other_end(network) != network.terminal_node)


def _terminal_vertex(network: LinearNetwork, depth: Ints) -> Ints:
    """The deeper end of each terminal's two-port."""
    near, far = network.terminal_node, _other_end(network)
    return np.where(depth[far] > depth[near], far, near)


def _own_blocks(network: LinearNetwork, edges: _Edges) -> Floats:
    """(vertices, 4, 4): M of each vertex's own loads and shunts."""
    to_current = _rotations(edges.current_scale)
    response, covariance = _rotations(edges.shunt), np.zeros_like(to_current)
    response[edges.load_vertex] += _diagonal_blocks(network.load_response)
    covariance[edges.load_vertex] = _diagonal_blocks(network.load_spread @ network.load_spread.T)
    admittance = to_current @ response @ _rotations(1 / edges.voltage_scale)
    covariance = to_current @ covariance @ to_current.mT
    return np.block([[np.zeros_like(admittance), admittance.mT], [admittance, -covariance]])


def _local_rows(rows: Rows, network: LinearNetwork, edges: _Edges) -> tuple[Ints, Floats]:
    """The vertex of each row, and the row as (a, b) on that vertex's voltage and current."""
    entries = (rows.matrix[:, 0::2] - 1j * rows.matrix[:, 1::2]).tocoo()  # a row is Re(entries · phasors)
    phasor_vertex = np.concatenate(
        [np.arange(network.nodes), _terminal_vertex(network, edges.depth), edges.load_vertex]
    )
    vertex = np.full(len(rows.owner), network.source_nodes[0])
    by_depth = np.argsort(edges.depth[phasor_vertex[entries.col]], kind="stable")
    vertex[entries.row[by_depth]] = phasor_vertex[entries.col[by_depth]]

    first_drawn = network.nodes + len(network.terminal_node)
    nodes = sparse.eye_array(network.nodes, format="csr")
    by_voltage = sparse.vstack([nodes, network.admittance @ nodes[network.terminal_node]])
    terms = (entries.tocsr()[:, :first_drawn] @ by_voltage).tocoo()
    own, scaled = vertex[terms.row], terms.data / edges.voltage_scale[terms.col]
    factors = np.zeros((len(vertex), 2), dtype=complex)
    np.add.at(factors[:, 0], terms.row, scaled)
    np.add.at(factors[:, 1], terms.row, np.where(terms.col == own, 0, scaled * edges.impedance[own]))
    factors[:, 1] += entries.tocsr()[:, first_drawn:].sum(axis=1) / edges.current_scale[vertex]
    return vertex, np.ascontiguousarray(factors.conj()).view(np.float64)


def _rotations(factors: Complexes) -> Floats:
    """(n, 2, 2): multiplication by each factor, on pairs."""
    return np.stack([factors.real, -factors.imag, factors.imag, factors.real], axis=1).reshape(-1, 2, 2)


def _diagonal_blocks(matrix: Sparse) -> Floats:
    diagonal = matrix.diagonal()
    entries = [diagonal[0::2], matrix.diagonal(1)[0::2], matrix.diagonal(-1)[0::2], diagonal[1::2]]
    return np.stack(entries, axis=1).reshape(-1, 2, 2)
