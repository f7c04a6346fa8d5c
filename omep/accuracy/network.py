"""The power-flow equations, linearized at the operating point and driven by whitened errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from omep.accuracy.rows import as_real, drawn_current, pairs
from omep.arrays import Complexes, Floats, Ints, Sparse
from omep.grid.model import Grid

LEAST_SHARE = 0.1  # of |S|: the least magnitude on which an error of P or Q is based


@dataclass(frozen=True)
class Uncertainty:
    """The standard deviations of what is unknown, as fractions."""

    forecast: float = 0.2
    source_voltage: float = 0.01


def power_scale(power: Complexes) -> tuple[Floats, Floats]:
    """The magnitudes that relative errors of P and of Q refer to."""
    least = LEAST_SHARE * np.abs(power)
    return np.maximum(np.abs(power.real), least), np.maximum(np.abs(power.imag), least)


@dataclass(frozen=True, eq=False)
class LinearNetwork:
    """With w a vector of independent errors of unit variance, and v, i and j the three parts of the deviation:

    i = admittance · v[terminal_node]
    j = load_response · v + load_spread · w
    v = source_spread · w at the sources; at the other nodes, i, j and shunt · v sum to zero.
    """

    terminal_node: Ints
    admittance: Sparse  # complex (terminals, terminals)
    shunt: Sparse  # complex (nodes, nodes)
    load_response: Sparse  # real (2 nodes, 2 nodes)
    load_spread: Sparse  # real (2 nodes, errors)
    source_nodes: Ints
    source_spread: Sparse  # real (2 nodes, errors)

    @property
    def nodes(self) -> int:
        return int(self.shunt.shape[0])

    @property
    def errors(self) -> int:
        return int(self.load_spread.shape[1])

    def restricted(self, nodes: Ints) -> tuple["LinearNetwork", Ints]:
        """The network of whole islands, and where its deviation lies in this network's."""
        renumbered = np.full(self.nodes, -1)
        renumbered[nodes] = np.arange(len(nodes))
        terminals = np.flatnonzero(renumbered[self.terminal_node] >= 0)
        real = pairs(nodes)
        loads, sources = self.load_spread[real], self.source_spread[real]
        errors = np.union1d(loads.indices, sources.indices)
        part = LinearNetwork(
            terminal_node=renumbered[self.terminal_node[terminals]],
            admittance=self.admittance[terminals][:, terminals],
            shunt=self.shunt[nodes][:, nodes],
            load_response=self.load_response[real][:, real],
            load_spread=loads[:, errors],
            source_nodes=np.flatnonzero(np.isin(nodes, self.source_nodes)),
            source_spread=sources[:, errors],
        )
        drawn = self.nodes + len(self.terminal_node) + nodes
        return part, pairs(np.concatenate([nodes, self.nodes + terminals, drawn]))

    def in_errors(self, rows: Sparse) -> Floats:
        """(rows, errors): rows over the deviation, as rows over w."""
        by_voltage, by_error = self.outputs
        adjoint = self._factors.solve((rows @ by_voltage).T.toarray(), trans="T")
        return np.asarray((self.equations[1].T @ adjoint).T + (rows @ by_error).toarray())

    def deviation(self, errors: Floats) -> Floats:
        """(2 phasors, k): the deviation that each of the k columns of `errors` causes."""
        by_voltage, by_error = self.outputs
        return np.asarray(by_voltage @ self._factors.solve(self.equations[1] @ errors) + by_error @ errors)

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU objects cannot be pickled.
        return {name: value for name, value in self.__dict__.items() if name != "_factors"}

    @cached_property
    def _incidence(self) -> Sparse:
        return sparse.eye_array(self.nodes, format="csr")[self.terminal_node]

    @cached_property
    def outputs(self) -> tuple[Sparse, Sparse]:
        """The deviation as a function of v and of w."""
        currents = as_real(self.admittance @ self._incidence)
        by_voltage = sparse.vstack([sparse.eye_array(2 * self.nodes), currents, self.load_response], format="csr")
        unaffected = sparse.csr_array((2 * self.nodes + currents.shape[0], self.errors))
        return by_voltage, sparse.vstack([unaffected, self.load_spread], format="csr")

    @cached_property
    def equations(self) -> tuple[Sparse, Sparse]:
        """J and B of J v = B w."""
        is_source = np.zeros(2 * self.nodes)
        is_source[pairs(self.source_nodes)] = 1.0
        balance = sparse.diags_array(1.0 - is_source)
        passive = as_real(self._incidence.T @ self.admittance @ self._incidence + self.shunt)
        jacobian = balance @ (passive + self.load_response) + sparse.diags_array(is_source)
        return jacobian.tocsc(), (self.source_spread - balance @ self.load_spread).tocsr()

    @cached_property
    def _factors(self) -> Any:
        return splu(self.equations[0])


def linearize(grid: Grid, uncertainty: Uncertainty) -> LinearNetwork:
    """An element draws j = conj(S / V), so Δj = conj(ΔS / V) − (j / conj V) conj(ΔV)."""
    voltage, at, sources = grid.nodes.voltage, grid.injections.node, grid.sources.node
    conjugation = sparse.diags_array(np.tile([1.0, -1.0], len(voltage)))
    response = as_real(sparse.diags_array(-drawn_current(grid) / voltage.conj())) @ conjugation

    scale_p, scale_q = power_scale(grid.injections.power)
    per_power = uncertainty.forecast / voltage[at].conj()
    nodes = np.concatenate([at, at, sources])
    spread = np.concatenate(
        [per_power * scale_p, -1j * per_power * scale_q, uncertainty.source_voltage * voltage[sources]]
    )
    is_source = np.arange(len(nodes)) >= 2 * len(at)
    return LinearNetwork(
        terminal_node=grid.terminals.node,
        admittance=sparse.csr_array(grid.terminals.admittance),
        shunt=sparse.csr_array(grid.nodes.shunt),
        load_response=response.tocsr(),
        load_spread=_columns(nodes, np.where(is_source, 0, spread), len(voltage)),
        source_nodes=sources,
        source_spread=_columns(nodes, np.where(is_source, spread, 0), len(voltage)),
    )


def _columns(nodes: Ints, phasors: Complexes, node_count: int) -> Sparse:
    """(2 nodes, k): column k holds phasor k at node k."""
    values = np.column_stack([phasors.real, phasors.imag]).ravel()
    matrix = sparse.csc_array((values, pairs(nodes), np.arange(0, len(values) + 1, 2)), (2 * node_count, len(nodes)))
    matrix.eliminate_zeros()
    return matrix.tocsr()
