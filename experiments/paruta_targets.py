"""Paruta et al.: greedy placement for a voltage target alone, and for a current target alone."""

import omep
from experiments.command import Setup, main
from experiments.feeders import matpower_case, paruta_study
from experiments.findings import Findings, Row, Table

_SEARCHES = {
    "published greedy": ("greedy-minimax", "not-leaves"),
    "the same, with leaves": ("greedy-minimax", ()),
    "minimum": ("auto", ()),
}


def run(setup: Setup) -> Findings:
    grid = matpower_case(setup, "case85")
    judge = paruta_study(grid)
    rows = [{"Target": "none", "Search": "none", "Evaluations": 0, **_accuracy(judge.evaluate())}]
    for target in ("voltage", "current", "both"):
        for label, (method, only) in _SEARCHES.items():
            comparison = paruta_study(grid, target, only=only).compare(methods=[method], jobs=1)
            (found,) = comparison.methods
            search = f"{label}, unproven" if method == "auto" and not comparison.bound_is_optimum else label
            rows.append(
                {"Target": target, "Search": search, "Evaluations": found.evaluations}
                | _accuracy(judge.evaluate(found))
            )
    return Findings([Table(f"{grid.name}, with targets of 0.15 % on voltage and 5 % on current.", rows)])


def _accuracy(result: omep.Evaluation) -> Row:
    return {
        "Meters": result.count,
        "Voltage error, %": result.voltage_error_pct,
        "Current error, %": result.current_error_pct,
        "Buses over": sum(bus.voltage_error_pct > bus.target_pct for bus in result.buses),
        "Branches over": sum(branch.current_error_pct > branch.target_pct for branch in result.branches),
    }


if __name__ == "__main__":
    main(run)
