"""The time to proof of the default method, on the grids and targets whose minima are known, and on harder ones.

python -m benchmarks.proofs
python -m benchmarks.proofs OTHER_CHECKOUT     the known minima beside another checkout, in CPU time on one thread
"""

import csv
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

import omep
from benchmarks.commands import ROOT
from benchmarks.set_up import run

Case = tuple[str, float, float]  # a grid, and its targets for voltage and current

MINIMA = ROOT / "tests" / "search" / "minimum_meters.csv"
# Where only the voltage decides, any meter helps a little everywhere, and very many placements nearly tie.
VOLTAGE_BOUND = (
    ("case33bw", 0.035, 50),
    ("mv_oberrhein", 0.05, 5),
    ("mv_oberrhein", 0.04, 5),
    ("simbench:1-MV-rural--0-sw", 0.035, 5),
)

ROUNDS = 3
PROOFS = """
import csv, sys, time, omep
for row in csv.DictReader(open(sys.argv[1])):
    grid, targets = omep.load_grid(row["grid"]), {key: float(row[key]) for key in row if key.startswith("max_")}
    seconds = []
    for study in [omep.Study(grid, **targets) for _ in range(3)]:
        start = time.process_time()
        assert study.plan(jobs=1).proven_optimal
        seconds.append(time.process_time() - start)
    print(min(seconds))
"""

load = cache(omep.load_grid)


def measure(grid: str, voltage: float, current: float) -> None:
    study = omep.Study(load(grid), max_voltage_error_pct=voltage, max_current_error_pct=current)
    start = time.perf_counter()
    plan = study.plan()
    seconds = time.perf_counter() - start
    greedy = (study.plan(method=method).count for method in ("greedy-minimax", "greedy"))
    cells = (grid, f"{voltage:g}", f"{current:g}", *greedy, plan.count, f"{plan.lower_bound:g}", f"{seconds:.2f}")
    print(f"| {' | '.join(map(str, cells))} |")


def compare(other: Path, cases: list[Case]) -> None:
    """The checkouts take turns, and the least time counts."""
    times = [[run(own, "-c", PROOFS, MINIMA)[0].split() for own in (other, ROOT)] for _ in range(ROUNDS)]
    print("| Grid | Voltage % | Current % | The other, s | This, s | Ratio |\n" + "|---" * 6 + "|")
    for (grid, voltage, current), before, now in zip(cases, *np.array(times, dtype=float).min(axis=0), strict=True):
        print(f"| {grid} | {voltage:g} | {current:g} | {before:.2f} | {now:.2f} | {now / before:.2f} |")


def measure_all(cases: list[Case]) -> None:
    omep.Study(load("case33bw"), max_voltage_error_pct=0.04, max_current_error_pct=1).plan()  # loads the compiled code
    print(
        "| Grid | Voltage % | Current % | `greedy-minimax` | `greedy` | `auto` | Bound | Seconds |\n" + "|---" * 8 + "|"
    )
    for case in cases:
        measure(*case)


if __name__ == "__main__":
    with MINIMA.open() as file:
        known = [
            (row["grid"], float(row["max_voltage_error_pct"]), float(row["max_current_error_pct"]))
            for row in csv.DictReader(file)
        ]
    if sys.argv[1:]:
        compare(Path(sys.argv[1]).resolve(), known)
    else:
        measure_all([*known, *VOLTAGE_BOUND])
