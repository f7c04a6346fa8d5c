"""Subasic: where meters land on evenly and on unevenly loaded feeders."""

from collections import Counter
from itertools import product

import numpy as np
import pandapower as pp

import omep
from experiments.command import PROOF_SECONDS, Setup, main
from experiments.feeders import NO_TARGET_PCT
from experiments.findings import Chart, Findings, Table

_LOADINGS_MW = {"even": (0.5, 0.5, 0.5, 0.5, 0.5, 0.5), "uneven": (1.2, 0.15, 0.15, 0.15, 0.15, 1.2)}
_PLACES = ("source", "busbar", "1", "2", "3", "4", "5", "6", "lateral")
# For each of the five feeders, the loads at which a lateral of two buses leaves.
_SHAPES = {"branched": ((), (1,), (3,), (5,), (1, 3, 5)), "straight": ((),) * 5}
_QUESTIONS = ((False, 5), (True, 5), (True, 10))  # whether the busbars have meters, and how many to add
_OBJECTIVES = {"subasic": "Subasic's objective", "ratio": "the worst voltage error"}


def run(setup: Setup) -> Findings:
    seeds = range(1 if setup.quick else 5)
    kinds = product(["straight"] if setup.quick else _SHAPES, _LOADINGS_MW)
    grids = {kind: [omep.load_grid(_five_feeders(*kind, seed)) for seed in seeds] for kind in kinds}
    tables, charts = [], []
    for objective in ["subasic"] if setup.quick else _OBJECTIVES:
        rows, series = [], {}
        for ((shape, loading), own), (has_busbar_meters, count) in product(grids.items(), _QUESTIONS):
            plans = [_plan(grid, has_busbar_meters, count, objective) for grid in own]
            places = Counter(meter.name for plan in plans for meter in plan.meters)
            shares = {place: round(100 * places[place] / places.total()) for place in _PLACES}
            question = {"Feeders": shape, "Loads": loading, "Busbar meters": has_busbar_meters, "Meters": count}
            rows.append(question | shares | {"Proven": sum(plan.proven_optimal for plan in plans)})
            if has_busbar_meters and shape == "straight":
                series[f"{loading}, {count} meters"] = [(int(at), shares[at]) for at in _PLACES if at.isdigit()]
        aim = _OBJECTIVES[objective]
        tables.append(Table(f"Per cent of the meters at each place, for {aim}. Grids a row: {len(seeds)}.", rows))
        charts.append(Chart(f"Straight feeders, {aim}", "Load, counted from the busbar", "Meters, %", series))
    return Findings(tables, charts)


def _plan(grid: omep.Grid, has_busbar_meters: bool, count: int, objective: str) -> omep.Plan:
    busbars = [bus for bus, name in zip(grid.buses.ids, grid.buses.names, strict=True) if name == "busbar"]
    study = omep.Study(grid, existing=busbars if has_busbar_meters else (), max_current_error_pct=NO_TARGET_PCT)
    return study.plan(count, objective=objective, time_limit=PROOF_SECONDS, jobs=1)


def _five_feeders(shape: str, loading: str, seed: int) -> pp.pandapowerNet:
    """Five transformers, each with a main line of six loads: 36 buses, or 48 with laterals, named for their places.

    The seed draws the lines' lengths. A load at which a lateral leaves shares its power evenly with that lateral.
    """
    net, rng = pp.create_empty_network(name=f"{loading} feeders"), np.random.default_rng(seed)

    def extended(start: int, place: str, p_mw: float) -> int:
        bus = pp.create_bus(net, 20.0, name=place)
        pp.create_line_from_parameters(net, start, bus, rng.uniform(1.0, 3.0), 0.4, 0.35, 10.0, 0.3)
        pp.create_load(net, bus, p_mw, 0.4 * p_mw)
        return bus

    source = pp.create_bus(net, 110.0, name="source")
    pp.create_ext_grid(net, source)
    for laterals in _SHAPES[shape]:
        bus = pp.create_bus(net, 20.0, name="busbar")
        pp.create_transformer_from_parameters(net, source, bus, 16.0, 110.0, 20.0, 0.4, 12.0, 0.0, 0.0)
        for place, p_mw in enumerate(_LOADINGS_MW[loading], start=1):
            bus = extended(bus, str(place), p_mw / 3 if place in laterals else p_mw)
            if place in laterals:
                extended(extended(bus, "lateral", p_mw / 3), "lateral", p_mw / 3)
    return net


if __name__ == "__main__":
    main(run)
