"""Linear functions of a grid's deviation from its operating point.

The deviation is a vector of phasors: the node voltages, the currents into the terminals, and the current that the
loads and generators of each node draw together. As reals, each phasor is a pair (real, imaginary).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from omep.arrays import Bools, Complexes, Floats, Ints, Sparse
from omep.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Rows:
    """Real rows over the deviation, each of which belongs to an owner: a device or a target."""

    matrix: Sparse  # (rows, 2 × phasors)
    owner: Ints

    @classmethod
    def stacked(cls, groups: Sequence["Rows"]) -> "Rows":
        """All the groups' rows, sorted by owner."""
        matrix = sparse.vstack([group.matrix for group in groups], format="csr")
        owner = np.concatenate([group.owner for group in groups])
        return cls(matrix, owner).taken(np.argsort(owner, kind="stable"))

    def taken(self, which: Ints | Bools) -> "Rows":
        return Rows(self.matrix[which], self.owner[which])


class Quantities:
    """Makes the matrices of physical quantities, one row each, divided by a `unit` such as a meter's σ.

    A flow is the current into a terminal (its index), or the current that a node draws (see `drawn_at`).
    """

    def __init__(self, grid: Grid) -> None:
        voltage = grid.nodes.voltage
        self.voltage = voltage
        self.flow_node = np.concatenate([grid.terminals.node, np.arange(len(voltage))])
        self.current = np.concatenate([grid.terminal_current, drawn_current(grid)])
        self.power = voltage[self.flow_node] * self.current.conj()

    def drawn_at(self, node: int) -> int:
        return node + len(self.current) - len(self.voltage)

    def voltage_magnitude(self, nodes: Ints, unit: Floats) -> Sparse:
        return self._real_part(nodes, _against(self.voltage[nodes]) / unit)

    def voltage_across(self, nodes: Ints, unit: Floats) -> Sparse:
        """The voltage's deviation at right angles to itself: |V| times the deviation of its angle."""
        return self._real_part(nodes, -1j * _against(self.voltage[nodes]) / unit)

    def current_magnitude(self, flows: Ints, unit: Floats) -> Sparse:
        return self._real_part(len(self.voltage) + flows, _against(self.current[flows]) / unit)

    def current_across(self, flows: Ints, unit: Floats) -> Sparse:
        return self._real_part(len(self.voltage) + flows, -1j * _against(self.current[flows]) / unit)

    def active_power(self, flows: Ints, unit: Floats) -> Sparse:
        return self._power(flows, (1 + 0j) / unit)

    def reactive_power(self, flows: Ints, unit: Floats) -> Sparse:
        return self._power(flows, -1j / unit)

    def _power(self, flows: Ints, factor: Complexes) -> Sparse:
        """Re(factor · ΔS), with ΔS = conj(I) ΔV + V conj(ΔI)."""
        nodes = self.flow_node[flows]
        by_voltage = self._real_part(nodes, factor * self.current[flows].conj())
        return by_voltage + self._real_part(len(self.voltage) + flows, (factor * self.voltage[nodes]).conj())

    def _real_part(self, phasors: Ints, factor: Complexes) -> Sparse:
        """Re(factor · phasor)."""
        values = np.column_stack([factor.real, -factor.imag]).ravel()
        shape = (len(phasors), 2 * (len(self.voltage) + len(self.current)))
        return sparse.csr_array((values, pairs(phasors), np.arange(0, len(values) + 1, 2)), shape=shape)


def drawn_current(grid: Grid) -> Complexes:
    """The current that the loads and generators of each node draw together."""
    power = np.zeros(len(grid.nodes.voltage), dtype=complex)
    np.add.at(power, grid.injections.node, grid.injections.power)
    return (power / grid.nodes.voltage).conj()


def pairs(phasors: Ints) -> Ints:
    """The real indices of these phasors."""
    return np.column_stack([2 * phasors, 2 * phasors + 1]).ravel()


def as_real(matrix: Sparse) -> Sparse:
    """The real matrix that does to pairs what a complex one does to phasors."""
    quarter_turn = np.array([[0.0, -1.0], [1.0, 0.0]])
    return sparse.csr_array(sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, quarter_turn))


def _against(phasors: Complexes) -> Complexes:
    """The factors that turn each phasor onto the real axis."""
    return np.exp(-1j * np.angle(phasors))
