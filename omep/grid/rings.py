"""Tells the buses that lie on a loop from the radial ones, and lists the loops."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from omep.grid.model import Grid
from omep.grid.topology import topology


@dataclass(frozen=True)
class Rings:
    """Parallel branches make no loop, and neither does a way from one source to another."""

    ring_buses: tuple[str, ...]  # those on any loop, in the grid's order; all others are radial
    loops: tuple[tuple[str, ...], ...]  # independent loops: the buses around each, one for each site


def find_rings(grid: Grid) -> Rings:
    """Each edge outside a spanning tree closes one loop. The time is linear in the grid and the lists returned."""
    graph, count = topology(grid), grid.site_count
    roots = graph.order[np.unique(graph.island[graph.order], return_index=True)[1]]
    edges = np.vstack([graph.edges, np.column_stack([roots, np.full(len(roots), count)])])
    joined = sparse.coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(count + 1, count + 1)).tocsr()
    order, parents = csgraph.breadth_first_order(joined, count, directed=False)
    rank, parent = np.argsort(order).tolist(), parents.tolist()

    loops = []
    for near, far in graph.edges[(parents[graph.edges] != graph.edges[:, ::-1]).all(axis=1)].tolist():
        ways = [near], [far]
        while ways[0][-1] != ways[1][-1]:
            deeper = max(ways, key=lambda way: rank[way[-1]])
            deeper.append(parent[deeper[-1]])
        loops.append(ways[0][::-1] + ways[1][:-1])

    sites = grid.buses.site.tolist()
    on_loop = {site for loop in loops for site in loop}
    first_bus = dict(zip(reversed(sites), reversed(grid.buses.ids), strict=True))
    return Rings(
        ring_buses=tuple(bus for bus, site in zip(grid.buses.ids, sites, strict=True) if site in on_loop),
        loops=tuple(tuple(first_bus[site] for site in loop if site in first_bus) for loop in loops),
    )
