"""Subasic: the voltage error at the feeders' ends against that elsewhere, by NSGA-II and by eleven weighted sums."""

import moocore
import numpy as np
from numpy.typing import NDArray

import omep
from experiments.command import Setup, main
from experiments.feeders import matpower_case, source_buses, subasic_study
from experiments.findings import Chart, Findings, Spread, Table

_WEIGHTS = 11
_SAME = 1e-9


def run(setup: Setup) -> Findings:
    large = matpower_case(setup, "case69")
    cases = [(large, 5, 20, 42)] if setup.quick else [(omep.load_grid("case33bw"), 5, 200, 200), (large, 10, 200, 260)]
    tables, charts = zip(*(_compared(setup, *case) for case in cases), strict=True)
    return Findings(tables, charts)


def _compared(setup: Setup, grid: omep.Grid, count: int, population: int, generations: int) -> tuple[Table, Chart]:
    study, inner = subasic_study(grid), omep.Study(grid, only="not-leaves").candidates
    ends = [bus for bus in grid.buses.ids if bus not in (*inner, *source_buses(grid))]
    # A run scores a population, and then half of one in each generation.
    shortened = max(1, round((generations + 2) / _WEIGHTS) - 2)
    searches = {
        "NSGA-II": ("nsga2", generations),
        "weighted sums": ("weighted", generations),
        "weighted sums, shortened": ("weighted", shortened),
    }
    results = {}
    for label, (method, length) in searches.items():
        options = omep.SearchOptions(population=population, generations=length)
        results[label] = [
            study.tradeoff(ends, count, method=method, seed=seed, options=options, jobs=1) for seed in setup.seeds
        ]
    fronts = {label: list(map(_points, own)) for label, own in results.items()}
    pooled = moocore.filter_dominated(np.vstack([front for own in fronts.values() for front in own]).round(12))

    rows = [
        {
            "Search": label,
            "Evaluations": Spread.of(result.evaluations for result in results[label]).median,
            "Points of the pooled front": Spread.of(int((_shortfalls(front, pooled) <= _SAME).sum()) for front in own),
            "Runs with both ends": sum(np.allclose(front.min(0), pooled.min(0), rtol=_SAME, atol=0) for front in own),
            "Largest shortfall, %": Spread.of(round(100 * _shortfalls(front, pooled).max(), 3) for front in own),
        }
        for label, own in fronts.items()
    ]
    width = 100 * (pooled.max(axis=0) / pooled.min(axis=0) - 1)
    caption = (
        f"{count} meters on {grid.name}. Points on the pooled front of all runs: {len(pooled)}. From end to end, "
        f"the error changes by {width[0]:.2g} % at the feeders' ends and by {width[1]:.2g} % elsewhere."
    )
    series = {label: own[0].tolist() for label, own in fronts.items()}
    chart = Chart(f"{grid.name}, seed 0", "Error at the feeders' ends, %", "Error elsewhere, %", series, joined=False)
    return Table(caption, rows), chart


def _points(result: omep.Tradeoff) -> NDArray[np.float64]:
    return np.array([(point.priority_error_pct, point.other_error_pct) for point in result.points])


def _shortfalls(front: NDArray[np.float64], pooled: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each pooled point, the fraction by which the nearest point of `front` is worse, in its worse objective."""
    return np.maximum((front[:, None] / pooled).max(axis=2).min(axis=0) - 1, 0.0)


if __name__ == "__main__":
    main(run)
