"""omep's searches and the rules of thumb against the proven minimum, on all SimBench MV and LV grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from statistics import mean, median, median_low

import omep
from experiments.command import PROOF_SECONDS, Setup, main
from experiments.findings import Chart, Findings, Row, Table

METHODS = ("auto", "greedy", "greedy-minimax", "ga", "nsga2", "best-connected", "feeder-heads", "random")
_KINDS = (
    *(f"MV-{kind}" for kind in ("rural", "semiurb", "urban", "comm")),
    *(f"LV-{kind}" for kind in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")),
)
# Three stages of expansion of each. The "no_sw" codes are the same grids without their switches.
CODES = tuple(f"1-{kind}--{stage}-sw" for kind, stage in product(_KINDS, range(3)))
_TARGETS_PCT = ((0.15, 5.0), (0.1, 1.5))


@dataclass(frozen=True)
class _Case:
    code: str
    bound: float
    is_proven: bool
    counts: dict[str, list[float]]  # of each method's runs
    evaluations: dict[str, int]


def run(setup: Setup) -> Findings:
    codes = ["1-LV-rural1--2-sw"] if setup.quick else CODES
    grids = {code: omep.load_grid(f"simbench:{code}") for code in codes}
    tables, charts = [], []
    for voltage, current in _TARGETS_PCT:
        cases = [
            _case(setup, code, omep.Study(grid, max_voltage_error_pct=voltage, max_current_error_pct=current))
            for code, grid in grids.items()
        ]
        targets = f"{voltage:g} % on voltage and {current:g} % on current"
        proven = f"The minimum is proven on {sum(case.is_proven for case in cases)} of {len(cases)} grids."
        tables += [
            Table(f"Targets of {targets}. {proven}", [_summary(method, cases) for method in METHODS]),
            Table("The same, grid by grid: the median count of each method.", list(map(_detail, cases))),
        ]
        series = {method: [(case.bound, median(case.counts[method])) for case in cases] for method in METHODS[1:]}
        charts.append(Chart(targets, "Fewest meters", "The method's meters", series, joined=False, log_y=True))
    return Findings(tables, charts)


def _case(setup: Setup, code: str, study: omep.Study) -> _Case:
    size, repeats = (20, 2) if setup.quick else (100, 3)

    def compare(methods: Sequence[str], generations: int) -> omep.Comparison:
        options = omep.SearchOptions(population=size, generations=generations)
        return study.compare(methods=methods, repeats=repeats, options=options, time_limit=PROOF_SECONDS, jobs=1)

    comparison = compare([method for method in METHODS if method != "nsga2"], size)
    results = {result.method: result for result in comparison.methods}
    # The GA evolves anew for each count that it tries, so NSGA-II gets the evaluations that the GA turned out to use.
    (results["nsga2"],) = compare(["nsga2"], max(1, round(2 * results["ga"].evaluations / size) - 2)).methods
    if missed := [method for method, result in results.items() if not result.meets_targets]:
        raise omep.StudyError(f"{', '.join(missed)} missed the targets on {code}, so the counts cannot be compared.")
    return _Case(
        code,
        comparison.bound,
        comparison.bound_is_optimum,
        {method: [own.value for own in result.runs] for method, result in results.items()},
        {method: result.evaluations for method, result in results.items()},
    )


def _summary(method: str, cases: Sequence[_Case]) -> Row:
    runs = [(count, case.bound) for case in cases for count in case.counts[method]]
    meters = sum(mean(case.counts[method]) for case in cases)
    return {
        "Method": method,
        "Meters on all grids": meters,
        "Above the minimum, %": 100 * (meters / sum(case.bound for case in cases) - 1),
        "Runs at the minimum, %": 100 * mean(count == bound for count, bound in runs),
        "Most extra meters": max(count - bound for count, bound in runs),
        "Median evaluations": median_low(case.evaluations[method] for case in cases),
    }


def _detail(case: _Case) -> Row:
    return {"Grid": case.code, "Bound": case.bound} | {method: median(case.counts[method]) for method in METHODS}


if __name__ == "__main__":
    main(run)
