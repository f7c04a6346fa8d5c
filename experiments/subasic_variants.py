"""Subasic: eight genetic algorithms on the 69-bus feeder, each with the same number of evaluations."""

import math
from collections.abc import Sequence
from statistics import mean

import numpy as np

import omep
from experiments.command import Setup, main
from experiments.feeders import matpower_case, subasic_study
from experiments.findings import Chart, Findings, Row, Spread, Table

IMPLICIT = "ga-integer-implicit"
EXPLICIT = (
    "ga-integer-tournament",
    "ga-integer-roulette",
    "ga-integer-fine-grained",
    "ga-binary-tournament",
    "ga-binary-universal",
    "ga-binary-fine-grained",
    "ga-whole-space",
)
_NEAR_PCT = 1.0
_SAME_PCT = 1e-4

Trace = Sequence[tuple[int, float]]  # evaluations and gap, at every improvement


def run(setup: Setup) -> Findings:
    study = subasic_study(matpower_case(setup, "case69"))
    counts, population, generations = ((8,), 30, 15) if setup.quick else ((15, 22, 30), 250, 200)
    tables, charts = [], []
    for count in counts:
        results = []
        # Implicit elitism breeds half a population in a generation, so it gets twice the generations.
        for methods, factor in (([IMPLICIT], 2), ([*EXPLICIT, "greedy", "auto"], 1)):
            options = omep.SearchOptions(population=population, generations=factor * generations)
            results += study.compare(
                count, methods=methods, repeats=len(setup.seeds), objective="subasic", options=options, jobs=1
            ).methods
        best = min(result.best for result in results)
        traces = {
            result.method: [[(at, 100 * (value / best - 1)) for at, value in own.convergence] for own in result.runs]
            for result in results
        }
        rows = [_row(result.method, result.evaluations, traces[result.method]) for result in results]
        caption = f"{count} meters on {study.grid.name}. Gaps are above the least objective of any run, {best:.4g}."
        tables.append(Table(caption, rows))

        steps = np.linspace(2 * population, population * (generations + 1), 100)
        curves = {
            name: [(step, mean(_gap_after(trace, step) for trace in traces[name])) for step in steps]
            for name in (IMPLICIT, *EXPLICIT)
        }
        charts.append(Chart(f"{count} meters", "Evaluations", "Mean gap, %", curves, log_y=True))
    return Findings(tables, charts)


def _row(method: str, evaluations: int, traces: Sequence[Trace]) -> Row:
    gaps = [trace[-1][1] for trace in traces]
    return {
        "Method": method,
        "Runs": len(traces),
        "Evaluations": evaluations,
        "Gap, %": Spread.of(round(gap, 2) for gap in gaps),
        "Runs at the best": sum(gap <= _SAME_PCT for gap in gaps),
        f"Evaluations to a gap of {_NEAR_PCT:g} %": Spread.of(
            next((at for at, gap in trace if gap <= _NEAR_PCT), math.inf) for trace in traces
        ),
    }


def _gap_after(trace: Trace, evaluations: float) -> float:
    return min((gap for at, gap in trace if at <= evaluations), default=math.nan)


if __name__ == "__main__":
    main(run)
