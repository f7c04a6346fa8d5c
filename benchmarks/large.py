"""Plans and bounds on the largest grids, and how the time to a gap of 10 % grows with the grid. POSIX only.

python -m benchmarks.large [WORD]     runs the commands that contain WORD; "short" and "growth" run the other tables
"""

import logging
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import omep
from benchmarks.commands import SHARED, measure

FEEDERS = ("ieee8500/Master.dss", "ieee8500/Master-unbal.dss", "ckt5/Master_ckt5.dss")
SHORT = (
    "plan",
    "plan --meters 200",
    "plan --watch-limits",
    "plan --assume field",
    "front",
    "plan --survive-loss 1",
)
REGIONS = (1, 4, 12, 40)  # substations


class Tables:
    """A balanced grid, drawn from a fixed seed."""

    def __init__(self, kv: float) -> None:
        self.random = np.random.default_rng(0)
        self.buses, self.lines, self.transformers, self.loads = [(0, kv, "yes")], [], [], []

    def bus(self, kv: float) -> int:
        self.buses.append((len(self.buses), kv, ""))
        return len(self.buses) - 1

    def transformer(self, at: int, kv: float, kva: float, uk_pct: float, ur_pct: float) -> int:
        self.transformers.append((at, low := self.bus(kv), kva, uk_pct, ur_pct))
        return low

    def feeder(self, at: int, count: int, ohm: complex, max_a: float) -> list[int]:
        """Each bus hangs on one of the three before it."""
        buses = [at]
        for _ in range(count):
            parent, z = self.random.choice(buses[1:][-3:] or buses), ohm * self.random.uniform(0.5, 1.5)
            buses.append(self.bus(self.buses[at][1]))
            self.lines.append((parent, buses[-1], z.real, z.imag, max_a))
        return buses[1:]

    def low_voltage_grid(self, at: int) -> None:
        """99 buses: a busbar and four feeders. Some grids are more heavily loaded than others."""
        busbar, scale = self.transformer(at, 0.4, 630, 4, 1), self.random.uniform(0.5, 1.5)
        for count in (25, 25, 24, 24):
            for bus in self.feeder(busbar, count, 0.011 + 0.0044j, 270):
                power = scale * self.random.uniform(0.5, 3.5)
                self.loads.append((bus, power, 0.3 * power))

    def written(self, folder: Path) -> Path:
        columns = {
            "buses": "bus kv source",
            "lines": "from_bus to_bus r_ohm x_ohm max_a",
            "transformers": "hv_bus lv_bus kva uk_pct ur_pct",
            "loads": "bus p_kw q_kvar",
        }
        folder.mkdir()
        for name, own in columns.items():
            pd.DataFrame(getattr(self, name), columns=own.split()).to_csv(folder / f"{name}.csv", index=False)
        return folder


def city() -> Tables:
    """1,000 low-voltage grids, all on the busbar of one source."""
    tables = Tables(20)
    for _ in range(1_000):
        tables.low_voltage_grid(0)
    return tables


def region(substations: int) -> Tables:
    """A 110 kV source. Each substation has 2,501 buses: five 20 kV feeders, each with five low-voltage grids."""
    tables = Tables(110)
    for _ in range(substations):
        busbar = tables.transformer(0, 20, 16_000, 12, 0.5)
        for _ in range(5):
            for station in tables.feeder(busbar, 5, 0.6 + 0.4j, 280):
                tables.low_voltage_grid(station)
    return tables


def seconds_to_gap(folder: Path, gap: float = 0.1) -> str:
    """From the start of the search, by what its progress says."""
    study, reached = omep.Study(folder), []
    study.evaluate([])

    def watch(task: str, *_: object) -> None:
        found = re.fullmatch(r"Proving: a plan for (\S+), at least (\S+) needed", task)
        if found and float(found[1]) <= (1 + gap) * float(found[2]):
            reached.append(time.perf_counter() - start)

    start = time.perf_counter()
    plan = study.plan(time_limit=60, progress=watch)
    reached += [time.perf_counter() - start] * plan.proven_optimal
    seconds = f"{reached[0]:.1f}" if reached else "over 60"
    return f"| {len(study.candidates):,} | {seconds} | {plan.count} | {plan.lower_bound:g} |"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    word = "".join(sys.argv[1:])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("| Command | Seconds | MB | Answer |\n|---|---|---|---|")
        for feeder in FEEDERS if SHARED.exists() else ():
            if word in feeder:
                print(measure(f"plan SHARED/opendss/{feeder} --time-limit 60", folder), flush=True)
        for label, tables in (("city", city), ("region", lambda: region(REGIONS[-1]))):
            if word in label:
                line = measure(f"plan {tables().written(folder / label)} --time-limit 60", folder)
                print(line.replace(f"{folder}/", ""), flush=True)
        for command in SHORT if SHARED.exists() and word in "short" else ():
            print(measure(f"{command} SHARED/opendss/{FEEDERS[0]} --time-limit 5", folder), flush=True)
        if word in "growth":
            print("\n| Buses | Seconds to 10 % | Meters | Bound |\n|---|---|---|---|")
            for count in REGIONS:
                print(seconds_to_gap(region(count).written(folder / f"region{count}")), flush=True)
