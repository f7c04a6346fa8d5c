"""The time to proof of the default method, on the grids and targets whose minima are known, and on harder ones.

python -m benchmarks.proofs
"""

import csv
import time
from functools import cache
from pathlib import Path

import omep

MINIMA = Path(__file__).resolve().parents[1] / "tests" / "search" / "minimum_meters.csv"
# Where only the voltage decides, any meter helps a little everywhere, and very many placements nearly tie.
VOLTAGE_BOUND = (
    ("case33bw", 0.035, 50),
    ("mv_oberrhein", 0.05, 5),
    ("mv_oberrhein", 0.04, 5),
    ("simbench:1-MV-rural--0-sw", 0.035, 5),
)

load = cache(omep.load_grid)


def measure(grid: str, voltage: float, current: float) -> None:
    study = omep.Study(load(grid), max_voltage_error_pct=voltage, max_current_error_pct=current)
    start = time.perf_counter()
    plan = study.plan()
    seconds = time.perf_counter() - start
    greedy = (study.plan(method=method).count for method in ("greedy-minimax", "greedy"))
    cells = (grid, f"{voltage:g}", f"{current:g}", *greedy, plan.count, f"{plan.lower_bound:g}", f"{seconds:.2f}")
    print(f"| {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    omep.Study(load("case33bw"), max_voltage_error_pct=0.04, max_current_error_pct=1).plan()  # loads the compiled code
    print(
        "| Grid | Voltage % | Current % | `greedy-minimax` | `greedy` | `auto` | Bound | Seconds |\n" + "|---" * 8 + "|"
    )
    with MINIMA.open() as file:
        for row in csv.DictReader(file):
            measure(row["grid"], float(row["max_voltage_error_pct"]), float(row["max_current_error_pct"]))
    for case in VOLTAGE_BOUND:
        measure(*case)
