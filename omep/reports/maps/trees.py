"""A schematic layout from the topology alone.

Each tree is cut into chains. A chain follows its longest way on, along one row, and the others branch off into the
nearest free rows, as in a single-line diagram. Where that takes too many rows, each island is bent into a disc.
"""

from dataclasses import dataclass

import numpy as np

from omep.arrays import Floats, Ints
from omep.grid.topology import Topology

_MOST_ROWS = 70
_ASPECT = 1.5  # width over height
_ARC_STEP = 0.06  # radians


@dataclass(frozen=True, eq=False)
class Schematic:
    xy: Floats  # (sites, 2)
    bends: dict[int, Floats]  # by site: the points (n, 2) between its parent and itself, where the way is not straight


def schematic(graph: Topology) -> Schematic:
    column, row = _cells(graph)
    turning = np.flatnonzero((graph.parent >= 0) & (row != row[graph.parent]))
    if row.max() >= _MOST_ROWS:
        return _discs(graph, column, row, turning)
    step = np.clip((column.max() + 1) / (row.max() + 1) / _ASPECT, 0.1, 4.0)
    xy = np.column_stack([column, -step * row])
    return Schematic(xy, {site: np.array([[xy[site, 0] - 1, xy[site, 1]]]) for site in turning.tolist()})


def _cells(graph: Topology) -> tuple[Ints, Ints]:
    """The column and the row of each site. No two chains cross, and each island has rows of its own."""
    parent, order = graph.parent.tolist(), graph.order.tolist()
    column, height = [0] * len(parent), [0] * len(parent)
    children: list[list[int]] = [[] for _ in parent]
    for site in order:
        if parent[site] >= 0:
            column[site] = column[parent[site]] + 1
            children[parent[site]].append(site)
    for site in reversed(order):
        children[site].sort(key=lambda child: -height[child])
        height[site] = 1 + height[children[site][0]] if children[site] else 0

    row = np.zeros(len(parent), dtype=np.int64)
    skyline = np.full(max(column) + 1, -1)  # the last row taken in each column
    heads = sorted((site for site in order if parent[site] < 0), key=lambda site: -graph.island[site])
    while heads:
        site = heads.pop()
        if parent[site] < 0:
            skyline[:] = skyline.max() + (skyline.max() >= 0)
        span = slice(max(column[site] - 1, 0), column[site] + height[site] + 1)
        skyline[span] = row[site] = own = skyline[span].max() + 1
        while children[site]:
            heads += children[site][:0:-1]
            site = children[site][0]
            row[site] = own
    return np.array(column), row


def _discs(graph: Topology, column: Ints, row: Ints, turning: Ints) -> Schematic:
    """Rows become angles and columns radii, spaced so that the sites spread evenly over the disc."""
    sizes = np.bincount(graph.island)
    radius, angle = np.zeros(len(row)), np.zeros(len(row))
    for island, size in enumerate(sizes.tolist()):
        own = graph.island == island
        counts = np.bincount(column[own])
        counts[0] -= 1  # a lone source sits in the centre
        radius[own] = np.sqrt(np.cumsum(counts) / size)[column[own]] * np.sqrt(size)
        angle[own] = np.pi / 2 - 2 * np.pi * (row[own] - row[own].min()) / (np.ptp(row[own]) + 1)
    centre = _packed(2.15 * np.sqrt(sizes))[graph.island]

    def circle(angles: Floats) -> Floats:
        return np.column_stack([np.cos(angles), np.sin(angles)])

    bends = {}
    for site, above in zip(turning.tolist(), graph.parent[turning].tolist(), strict=True):
        points = 2 + int(abs(angle[site] - angle[above]) / _ARC_STEP)
        bends[site] = centre[site] + radius[above] * circle(np.linspace(angle[above], angle[site], points)[1:])
    return Schematic(centre + radius[:, None] * circle(angle), bends)


def _packed(sides: Floats) -> Floats:
    """The centres of squares on shelves, the largest first."""
    width = np.sqrt(_ASPECT * (sides**2).sum()) * 1.1
    centres, left, top, shelf = np.zeros((len(sides), 2)), 0.0, 0.0, sides.max()
    for index in np.argsort(-sides, kind="stable"):
        if left and left + sides[index] > width:
            left, top, shelf = 0.0, top - shelf, sides[index]
        centres[index] = left + sides[index] / 2, top - shelf / 2
        left += sides[index]
    return centres
