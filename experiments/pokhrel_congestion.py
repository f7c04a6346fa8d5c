"""Pokhrel: congestion management, and the curtailed energy against the number of meters."""

import copy
from dataclasses import asdict
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import omep
from experiments import trials
from experiments.command import Setup, main
from experiments.findings import Chart, Findings, Row, Table

_GRIDS = ("1-LV-rural1--2-sw", "1-MV-rural--2-sw")
_COUNTS = (1, 2, 3, 5, 8, 12)
_SUNNIEST_WEEK, _SUNNY_NOON = slice("2016-05-22", "2016-05-28"), slice("2016-05-27 10:00", "2016-05-27 13:00")
_OVERLOAD = 1.1  # of the paper's day-ahead case
_LIMITS_PU = (0.95, 1.1)
_NO_MARGIN_PCT = 49.9  # the estimate itself ends at the limit


def run(setup: Setup) -> Findings:
    years = {code: _year(code) for code in (_GRIDS[:1] if setup.quick else _GRIDS)}
    period, counts = (_SUNNY_NOON, _COUNTS[:3:2]) if setup.quick else (_SUNNIEST_WEEK, _COUNTS)
    curves = {code: _curve(grid, hours[period], counts) for code, (grid, hours) in years.items()}
    grid, hours = years[_GRIDS[0]]
    tables = [
        *(Table(f"{code}, from {period.start} to {period.stop}.", rows) for code, rows in curves.items()),
        Table(f"{_GRIDS[0]} at 110 % of a limit, with exact knowledge.", _demand_response(grid, hours[period])),
        Table("cigre_mv: orders from readings, carried out on the true state.", _loop(1 if setup.quick else 100)),
    ]
    if not setup.quick:
        tables.append(Table(f"{_GRIDS[0]} from July on, with a meter at bus 4.", _forecast_or_truth(grid, hours)))
    return Findings(tables, [_chart(code, rows) for code, rows in curves.items()])


def _year(code: str) -> tuple[omep.Grid, pd.DataFrame]:
    """The grid, and the mean kW of each element in each hour."""
    import simbench

    net = simbench.get_simbench_net(code)
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    kw = pd.concat(
        [1e3 * powers[table, "p_mw"].add_prefix(f"{table}:") for table in ("load", "sgen", "storage")], axis=1
    )
    kw.index = pd.date_range("2016-01-01", periods=len(kw), freq="15min", name="time")
    return omep.load_grid(net), kw.resample("h").mean()


def _study(grid: omep.Grid, hours: pd.DataFrame, **options: Any) -> omep.Study:
    return omep.Study(grid, profiles=hours.reset_index(), grid_meters="none", **options)


def _curve(grid: omep.Grid, hours: pd.DataFrame, counts: tuple[int, ...]) -> list[Row]:
    study = _study(grid, hours, grid_limits=True, watch_limits=True)
    results = [omep.relieve(study, study.plan(meters=count, method="greedy")) for count in counts]
    _, without, exact = results[0].knowledge
    return [
        {
            "Meters": count,
            "Curtailed, kWh": own.curtailed_kwh,
            "Of the generation, %": 100 * own.curtailed_kwh / results[0].generation_kwh,
            "Hours that miss a margin": own.steps_within_margins + own.steps_beyond_limits,
        }
        for count, own in zip(
            (0, *counts, "exact"), (without, *(own.knowledge[0] for own in results), exact), strict=True
        )
    ]


def _chart(code: str, rows: list[Row]) -> Chart:
    *points, (_, exact) = ((row["Meters"], row["Curtailed, kWh"] / 1e3) for row in rows)
    series = {"with these meters": points, "with exact knowledge": [(0, exact), (points[-1][0], exact)]}
    return Chart(code, "Meters", "Curtailed energy (MWh)", series, log_y=points[0][1] > 10 * exact)


def _demand_response(grid: omep.Grid, hours: pd.DataFrame) -> list[Row]:
    """As in the paper, a kWh of demand response costs far less than one of curtailment."""
    options = {"forecast_error_pct": 0, "source_voltage_error_pct": 0, "curtailment_costs": {"load": 0.1}}
    peak = max(own.value_before for own in omep.relieve(_study(grid, hours, **options)).places if own.branch)
    cases = {
        "none": {},
        "at any rate": {"flexible": ["load"]},
        "10 % of the peak an hour": {"flexible": ["load"], "max_ramp_pct": 10},
    }
    rows = []
    for label, flexibility in cases.items():
        result = omep.relieve(_study(grid, hours, max_loading_pct=peak / _OVERLOAD, **options, **flexibility))
        rows.append(
            {
                "Demand response": label,
                "Generation curtailed, kWh": sum(own.curtailed_kwh for own in result.elements if own.kind != "load"),
                "Load raised, kWh": result.knowledge[0].raised_kwh,
                "Keeps the limits": result.keeps_limits,
            }
        )
    return rows


def _loop(runs: int) -> list[Row]:
    """Each run draws a true state and its readings. pandapower judges the state that the orders leave."""
    net, meters, rng = pandapower.networks.create_cigre_network_mv(), ["0", "8"], np.random.default_rng(0)
    grid, truths = omep.load_grid(net), [trials.drawn(net, rng) for _ in range(runs)]
    readings = [trials.noisy(trials.readings(grid, omep.load_grid(truth), meters), rng) for truth in truths]
    rows = []
    for chance in (_NO_MARGIN_PCT, 10.0):
        study = omep.Study(grid, flexible=["load"], voltage_limits_pu=_LIMITS_PU, max_misjudged_pct=chance)
        results = [omep.relieve(study, readings=pd.DataFrame(map(asdict, own))) for own in readings]
        passed = np.array([_passed(*pair) for pair in zip(truths, results, strict=True)])
        rows.append(
            {
                "Allowed chance, %": chance,
                "Runs": runs,
                "Worst place beyond its limit, %": 100 * float(passed.mean(axis=0).max()),
                "Any place beyond its limit, %": 100 * float(passed.any(axis=1).mean()),
                "Mean curtailment, kW": float(np.mean([own.curtailed_kw for own in results])),
                "Planned on the forecast, kW": omep.relieve(study, meters).curtailed_kw,
            }
        )
    return rows


def _passed(truth: pp.pandapowerNet, result: omep.Relief) -> np.ndarray:
    net = copy.deepcopy(truth)
    for own in result.elements:
        net.load.loc[int(own.element.removeprefix("load:")), ["p_mw", "q_mvar"]] *= own.kept_pct / 100
    pp.runpp(net, numba=False)
    loading = np.append(net.res_line.loading_percent, net.res_trafo.loading_percent)
    return np.append(~net.res_bus.vm_pu.between(*_LIMITS_PU), loading > 100)


def _forecast_or_truth(grid: omep.Grid, hours: pd.DataFrame) -> list[Row]:
    studies = {
        "the day-ahead forecast": omep.Study(grid, history=hours, until="2016-07-01", grid_meters="none"),
        "the true powers": _study(grid, hours["2016-07-01":]),
    }
    results = {label: omep.relieve(study, [4]) for label, study in studies.items()}
    return [
        {
            "Planned on": label,
            "Without meters, kWh": own.curtailed_kwh_without_meters,
            "With the meter, kWh": own.curtailed_kwh,
            "Exact, kWh": own.curtailed_kwh_if_exact,
        }
        for label, own in results.items()
    ]


if __name__ == "__main__":
    main(run)
