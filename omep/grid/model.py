"""A solved grid as immutable arrays.

Powers are in per unit of `BASE_MVA`, voltages in per unit of each site's nominal voltage.

- A **bus** is what the user's file calls one.
- A **site** is a place: one bus, or several that closed switches join. A helper site, such as a transformer's star
  point or the open end of a line, has no bus.
- A **node** is one conductor at a site. A balanced grid has one node a site.
- A **terminal** is where one conductor of a branch meets a node.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from omep.arrays import Bools, Complexes, Floats, Ints, Sparse

BASE_MVA = 1.0

# A branch of zero impedance has no admittance matrix, so readers give it this one. It drops 1e-6 p.u. at 100 MVA,
# and leaves eight digits in the branch's current.
LEAST_IMPEDANCE_PU = 1e-8

NO_BRANCH = -1


class _ReadOnly:
    """Makes the arrays of a frozen dataclass read-only too."""

    def __post_init__(self) -> None:
        for member in fields(self):  # type: ignore[arg-type]
            value = getattr(self, member.name)
            if isinstance(value, np.ndarray):
                frozen = value.copy()
                frozen.flags.writeable = False
                object.__setattr__(self, member.name, frozen)


@dataclass(frozen=True, eq=False)
class Buses(_ReadOnly):
    """The energized buses of the user's file. The first bus of a site gives the site its id."""

    ids: tuple[str, ...]
    names: tuple[str, ...]  # empty where the file has none
    site: Ints
    xy: Floats  # (buses, 2); NaN where the file has no coordinates


@dataclass(frozen=True, eq=False)
class Nodes(_ReadOnly):
    site: Ints  # sites are numbered from 0 without gaps
    kv: Floats  # nominal line-to-line voltage; 0 where the file gives none
    voltage: Complexes
    shunt: Sparse  # (nodes, nodes): admittance of capacitors and reactors


@dataclass(frozen=True, eq=False)
class Branches(_ReadOnly):
    """The energized lines and transformers."""

    ids: tuple[str, ...]  # "line:7", "trafo:0"
    names: tuple[str, ...]
    is_transformer: Bools
    rating: Floats  # rated current at the from end, with derating and parallel circuits; NaN where missing


@dataclass(frozen=True, eq=False)
class Terminals(_ReadOnly):
    """The ends of all branches. The currents into them are `admittance @ voltage[node]`."""

    node: Ints
    branch: Ints  # NO_BRANCH for an impedance inside a source or an equivalent, which is neither metered nor scored
    is_from_end: Bools  # where the branch's current is scored: a line's from end, a transformer's high-voltage side
    admittance: Sparse  # (terminals, terminals): one primitive block for each piece of equipment

    @classmethod
    def of_two_ports(cls, ends: Ints, admittance: Complexes, branch: Ints, scored: Bools) -> "Terminals":
        """Terminals 2k and 2k + 1 for each balanced two-port k.

        `ends` (ports, 2) holds the from and to nodes, and `admittance` (ports, 2, 2) the primitive blocks. A
        three-winding transformer is three two-ports of one `branch`, of which only the first is `scored`.
        """
        ports = len(ends)
        blocks = (np.asarray(admittance, dtype=complex), np.arange(ports), np.arange(ports + 1))
        return cls(
            node=np.asarray(ends, dtype=np.int64).ravel(),
            branch=np.repeat(branch, 2).astype(np.int64),
            is_from_end=np.column_stack([scored, np.zeros(ports, dtype=bool)]).ravel(),
            admittance=sparse.bsr_array(blocks, shape=(2 * ports, 2 * ports)).tocsr(),
        )


@dataclass(frozen=True, eq=False)
class Injections(_ReadOnly):
    """Loads, generators and storage units, each on its own, at their solved power."""

    ids: tuple[str, ...]  # "load:3", "sgen:0"
    kinds: tuple[str, ...]  # "load", "generator" or "storage"
    node: Ints
    power: Complexes  # drawn from the grid: a generator's is negative


@dataclass(frozen=True, eq=False)
class Sources(_ReadOnly):
    """Ideal voltage sources, at most one a node."""

    ids: tuple[str, ...]
    node: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """The energized part of a grid at its operating point. Make one with `omep.load_grid`."""

    name: str
    buses: Buses
    nodes: Nodes
    branches: Branches
    terminals: Terminals
    injections: Injections
    sources: Sources
    dead_buses: tuple[str, ...] = ()  # out of service, or cut off from every source
    warnings: tuple[str, ...] = ()  # what the reader assumed or left out, a sentence each

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {len(self.buses.ids)} buses, {len(self.branches.ids)} branches>"

    @property
    def site_count(self) -> int:
        return int(self.nodes.site.max()) + 1

    @cached_property
    def incidence(self) -> Sparse:
        """(terminals, nodes): picks each terminal's voltage."""
        node = self.terminals.node
        shape = (len(node), len(self.nodes.site))
        return sparse.csr_array((np.ones(len(node)), (np.arange(len(node)), node)), shape=shape)

    @cached_property
    def admittance(self) -> Sparse:
        """(nodes, nodes): the bus admittance matrix, without the loads."""
        return (self.incidence.T @ self.terminals.admittance @ self.incidence + self.nodes.shunt).tocsr()

    @cached_property
    def terminal_current(self) -> Complexes:
        return np.asarray(self.terminals.admittance @ self.nodes.voltage[self.terminals.node], dtype=complex)

    @cached_property
    def terminal_power(self) -> Complexes:
        """The power that flows into each terminal."""
        return self.nodes.voltage[self.terminals.node] * self.terminal_current.conj()

    @property
    def losses_kw(self) -> float:
        """The losses of all lines and transformers."""
        return float(self.terminal_power[self.terminals.branch != NO_BRANCH].real.sum()) * BASE_MVA * 1e3

    @cached_property
    def bus_voltage_pu(self) -> Floats:
        """The voltage magnitude of each bus."""
        lowest = np.full(self.site_count, np.inf)
        np.minimum.at(lowest, self.nodes.site, np.abs(self.nodes.voltage))
        return lowest[self.buses.site]
