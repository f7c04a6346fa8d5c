import networkx as nx
import pandapower as pp
import pytest

from omep import load_grid
from omep.grid.rings import Rings, find_rings
from tests.estimation.cases import named, net_of


def test_a_way_between_two_rings_and_a_spur_are_radial():
    rings = find_rings(load_grid(net_of([(1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 6), (6, 7), (7, 5), (7, 8)])))
    assert rings.ring_buses == ("1", "2", "3", "5", "6", "7")
    assert sorted(map(sorted, rings.loops)) == [["1", "2", "3"], ["5", "6", "7"]]


def test_parallel_lines_and_two_sources_make_no_loop():
    net = net_of([(1, 2), (1, 2), (2, 3)])
    pp.create_ext_grid(net, 3)
    assert find_rings(load_grid(net)) == Rings((), ())


def test_buses_behind_a_closed_switch_share_their_ring():
    net = net_of([(1, 2), (3, 4), (4, 1)])
    pp.create_switch(net, 2, 3, "b")
    rings = find_rings(load_grid(net))
    assert rings.ring_buses == ("1", "2", "3", "4")
    assert sorted(rings.loops[0]) == ["1", "2", "4"]


@pytest.mark.parametrize("name", ["case30", "case33bw"])
def test_the_loops_are_cycles_and_cover_every_edge_that_is_no_bridge(name):
    grid = named(name)
    bus_at = dict(zip(grid.buses.site.tolist(), grid.buses.ids, strict=True))
    graph = nx.Graph([(bus_at[near], bus_at[far]) for near, far in grid.terminals.node.reshape(-1, 2)])
    rings = find_rings(grid)
    assert len(rings.loops) == len(nx.cycle_basis(graph))
    covered = {frozenset(edge) for loop in rings.loops for edge in nx.utils.pairwise(loop, cyclic=True)}
    assert covered == set(map(frozenset, graph.edges)) - set(map(frozenset, nx.bridges(graph)))
    assert set(rings.ring_buses) == set().union(*covered)
