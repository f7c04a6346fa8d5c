"""The edges of a radial island of single conductors.

Every two-port is a shunt at its parent, an ideal transformer and a series impedance. Scaling each subtree's voltages
and currents by complex constants takes the transformers out, so that only impedances join the vertices:

    vertex voltage = voltage_scale · the node's voltage
    vertex current = current_scale · the current that reaches the node from its parent

Parallel branches are one edge. Where a row involves what a node's loads draw, those loads move to an extra leaf, which
hangs from the node over no impedance.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from omep.accuracy.network import LinearNetwork
from omep.accuracy.rows import scaled
from omep.arrays import Bools, Complexes, Ints, Sparse

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Edges:
    """For each node, then each extra leaf, the edge to its parent. The source is its own parent."""

    parent: Ints
    depth: Ints
    voltage_scale: Complexes
    current_scale: Complexes
    impedance: Complexes  # between the scaled variables
    shunt: Complexes  # all that stays at the node, unscaled
    load_vertex: Ints  # of each node: where its loads are
    dropped: Sparse  # complex (nodes, errors): n, the voltage that the branches' errors drop
    drawn: Sparse  # complex (nodes, errors): e, the current that they draw from the parent

    def with_load_leaves(self, nodes: Ints) -> "Edges":
        load_vertex = self.load_vertex.copy()
        load_vertex[nodes] = len(self.parent) + np.arange(len(nodes))
        return replace(
            self,
            parent=np.append(self.parent, nodes),
            depth=np.append(self.depth, self.depth[nodes] + 1),
            voltage_scale=np.append(self.voltage_scale, self.voltage_scale[nodes]),
            current_scale=np.append(self.current_scale, self.current_scale[nodes]),
            impedance=np.pad(self.impedance, (0, len(nodes))),
            shunt=np.pad(self.shunt, (0, len(nodes))),
            load_vertex=load_vertex,
        )


def edges_of(network: LinearNetwork) -> Edges:
    count, (source,) = network.nodes, network.source_nodes
    primitive = network.admittance.tocoo()
    near, far = network.terminal_node[primitive.row], network.terminal_node[primitive.col]
    graph = sparse.coo_array((np.ones(len(near)), (near, far)), shape=(count, count))
    order, parent = csgraph.breadth_first_order(graph, source, directed=False)
    parent = parent.astype(np.int64)
    parent[source] = source
    depth = np.array(_handed_down([1] * count, operator.add, order, parent)) - 1

    child = terminal_vertex(network, depth)[primitive.row]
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
    # A line with errors leaves its charging at the child, so that its current is the same above and below them.
    at_child = _by_vertex(network, depth, is_far=True)
    charging = at_child @ network.charging.diagonal()
    cc -= charging
    shunt = network.shunt.diagonal() + summed(~is_edge, near) + charging
    np.add.at(shunt, parent, pp - pc * cp / cc)

    voltage_scale, current_scale = (
        np.array(_handed_down(own.tolist(), operator.mul, order, parent)) for own in (-cc / cp, -pc / cc)
    )
    impedance = np.where(depth > 0, -voltage_scale[parent] / (cp * current_scale), 0)

    far, near = at_child @ network.terminal_spread, _by_vertex(network, depth, is_far=False) @ network.terminal_spread
    drawn = near - scaled(far, pc / cc)
    drawn = scaled(drawn.multiply(abs(drawn) > _ROUNDING * abs(near)), current_scale[parent])
    dropped = scaled(far, -voltage_scale[parent] / cp)
    return Edges(parent, depth, voltage_scale, current_scale, impedance, shunt, np.arange(count), dropped, drawn)


def _handed_down(values: list[Any], join: Callable[[Any, Any], Any], order: Ints, parent: Ints) -> list[Any]:
    """Each node's value, joined with all those above it."""
    for node, above in zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True):
        values[node] = join(values[node], values[above])
    return values


def _by_vertex(network: LinearNetwork, depth: Ints, is_far: bool) -> Sparse:
    """(nodes, terminals): sums the terminals at the child's end of each edge, or those at the parent's."""
    vertex = terminal_vertex(network, depth)
    own = np.flatnonzero(_joins_two_nodes(network) & ((network.terminal_node == vertex) == is_far))
    return sparse.csr_array((np.ones(len(own)), (vertex[own], own)), shape=(network.nodes, len(vertex)))


def are_parallel(network: LinearNetwork, depth: Ints) -> Bools:
    """Whether the edge above each node has several branches."""
    return np.asarray(_by_vertex(network, depth, is_far=True).sum(axis=1) > 1)


def _joins_two_nodes(network: LinearNetwork) -> Bools:
    """False for the terminals of a branch whose ends are one site: it acts as a shunt."""
    return np.asarray(network.other_end != network.terminal_node)


def terminal_vertex(network: LinearNetwork, depth: Ints) -> Ints:
    """The deeper end of each terminal's two-port."""
    near, far = network.terminal_node, network.other_end
    return np.where(depth[far] > depth[near], far, near)
