"""Small grids and results, each made once for all the tests of reports."""

import copy
from functools import cache

import pandapower as pp
import pandapower.networks as networks

import omep
from tests.readers.nets import feeder

HOSTILE = (
    "<script>window.hacked=1</script>",
    "</script><img src=x onerror=window.hacked=1>",
    "<!--<script>",
    "=1+1",
    "@SUM(A1)",
    "#N/A",
    "$x^$",
    "say \"hi\", it's 'me'",
    "two\nlines",
    "bell\x07 and \x1b[31m red",
    "[bold]{{ 7 * 7 }} %{x} <b>&amp;",
    "変電所",
)


def case33(coordinates=True):
    net = copy.deepcopy(_case33())
    if not coordinates:
        net.bus.geo = None
    return net


@cache
def _case33():
    return networks.case33bw()


@cache
def study():
    return omep.Study(case33(), existing=["0"], devices=["bus_meter", "feeder_meter"])


@cache
def plan():
    return study().plan(method="greedy", jobs=1)


@cache
def front():
    return omep.Study(feeder(), existing=["voltage_sensor@0"]).front(3, jobs=1)


def lone_bus():
    """No branch, and with an exact source no error."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 1)
    return omep.Study(net, source_voltage_error_pct=0)


@cache
def hostile_plan():
    """A meter on every bus of a chain whose every name is an awkward one."""
    net = pp.create_empty_network(name=HOSTILE[1] + HOSTILE[6])
    for index, name in enumerate(HOSTILE):
        pp.create_bus(net, 20, name=name, geodata=(7.8 + 0.001 * index, 48.4 + 0.001 * (index % 3)))
        pp.create_load(net, index, 0.1, 0.02)
        if index:
            pp.create_line_from_parameters(net, index - 1, index, 0.2, 0.2, 0.1, 0, 0.3, name=name)
    pp.create_ext_grid(net, 0)
    scenarios = [omep.Scenario(name=HOSTILE[0])]
    return omep.Study(net, required=range(len(HOSTILE)), scenarios=scenarios).plan(method="greedy", jobs=1)


def errors(evaluation):
    return [bus.voltage_error_pct for bus in evaluation.buses] + [own.current_error_pct for own in evaluation.branches]
