"""Paruta et al.: the meters needed, against the target, the forecast error and the loading."""

from collections.abc import Sequence

import numpy as np

import omep
from experiments.command import PROOF_SECONDS, Setup, main
from experiments.feeders import matpower_case, paruta_study
from experiments.findings import Chart, Findings, Table

_TARGETS_PCT = {"voltage": (0.3, 0.15, 0.1, 0.075, 0.06), "current": (5.0, 4.0, 3.0, 2.0, 1.0)}
_SEARCHES = {"greedy": ("greedy-minimax", "not-leaves"), "minimum": ("auto", ()), "no leaves": ("auto", "not-leaves")}


def run(setup: Setup) -> Findings:
    grid = matpower_case(setup, "case85")
    cases = {"20 %": (20.0, ()), "15 %": (15.0, ())}
    if not setup.quick:
        cases |= {"10 %": (10.0, ()), "20 %, other loads": (20.0, [_other_loads(grid)])}
    tables, charts = [], []
    for kind, every in _TARGETS_PCT.items():
        targets, rows, series = every[1::2] if setup.quick else every, [], {}
        for case, (forecast, scenarios) in cases.items():
            for search, (method, only) in _SEARCHES.items():
                study = paruta_study(grid, kind, only=only, scenarios=scenarios)
                counts = _counts(study, kind, targets, forecast, method)
                rows.append({"Forecast error": case, "Search": search} | {f"{own:g} %": counts[own] for own in targets})
                if search != "no leaves":
                    series[f"{search}, {case}"] = [point for point in counts.items() if isinstance(point[1], int)]
        tables.append(Table(f"Meters on {grid.name} for each {kind} target.", rows))
        charts.append(Chart(f"A {kind} target alone", "Target, %", "Meters", series))
    return Findings(tables, charts)


def _counts(
    study: omep.Study, kind: str, targets: Sequence[float], forecast: float, method: str
) -> dict[float, int | str]:
    points = study.sweep(
        **{f"{kind}_targets_pct": targets},
        forecast_errors_pct=[forecast],
        method=method,
        time_limit=PROOF_SECONDS,
        jobs=1,
    ).points
    counts: dict[float, int | str] = {}
    for target, point in zip(targets, points, strict=True):
        is_open = point.lower_bound is not None and not point.proven_optimal
        found = f"{point.lower_bound:g} to {point.count}" if is_open else point.count
        counts[target] = found if point.meets_targets else "out of reach"
    return counts


def _other_loads(grid: omep.Grid) -> omep.Scenario:
    """Each load times a factor between 0.2 and 1.8."""
    loads = grid.injections
    power_kva = 1e3 * loads.element_power * np.random.default_rng(0).uniform(0.2, 1.8, len(loads.ids))
    p_kw, q_kvar = (dict(zip(loads.ids, part.tolist(), strict=True)) for part in (power_kva.real, power_kva.imag))
    return omep.Scenario(name="other loads", p_kw=p_kw, q_kvar=q_kvar)


if __name__ == "__main__":
    main(run)
