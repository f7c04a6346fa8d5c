"""Subasic: five meters and then five more, against ten at once."""

from collections.abc import Sequence
from typing import Literal

import omep
from experiments.command import PROOF_SECONDS, Setup, main
from experiments.feeders import matpower_case, subasic_study
from experiments.findings import Findings, Row, Table

_STAGE = 5

Objective = Literal["subasic", "ratio"]


def run(setup: Setup) -> Findings:
    grids = [matpower_case(setup, "case69"), *([] if setup.quick else [omep.load_grid("case33bw")])]
    rows = [_row(setup, grid, objective) for grid in grids for objective in ("subasic", "ratio")]
    return Findings(
        [Table("The objective with each set of meters. The ratio is the worst error over its target.", rows)]
    )


def _row(setup: Setup, grid: omep.Grid, objective: Objective) -> Row:
    first = _best(setup, grid, objective, _STAGE)
    installed = [meter.id for meter in first.meters]
    staged, at_once = (_best(setup, grid, objective, 2 * _STAGE, required) for required in (installed, ()))
    return {
        "Grid": grid.name,
        "Objective": objective,
        "5": first.objective_value,
        "5 then 5": staged.objective_value,
        "10 at once": at_once.objective_value,
        "Staging costs, %": round(100 * (staged.objective_value / at_once.objective_value - 1), 1),
        "First 5 among the 10": sum(meter.id in installed for meter in at_once.meters),
        "Proven": all(plan.proven_optimal for plan in (first, staged, at_once)),
    }


def _best(setup: Setup, grid: omep.Grid, objective: Objective, count: int, required: Sequence[str] = ()) -> omep.Plan:
    """The proven optimum, or else the best of local search and one GA run a seed."""
    study = subasic_study(grid, required=required)
    plans = [study.plan(count, objective=objective, time_limit=PROOF_SECONDS, jobs=1)]
    if not plans[0].proven_optimal:
        options = omep.SearchOptions(population=20, generations=10) if setup.quick else None
        plans += [
            study.plan(count, objective=objective, method="ga", seed=seed, options=options, jobs=1)
            for seed in setup.seeds
        ]
    return min(plans, key=lambda plan: plan.objective_value)


if __name__ == "__main__":
    main(run)
