"""How far the scores in a window are from those of the whole grid. The lower bound of a large grid rests on them.

python -m benchmarks.windows
"""

import logging
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import omep
from benchmarks.commands import SHARED
from benchmarks.large import FEEDERS, region

WINDOWS, SIZES = 24, (60, 240, 960)
SHARES_INSIDE = np.array([0, 0, 0.01, 0.03, 0.1, 0.3, 0.9, 1])  # of a window's candidates that have a meter


def largest_difference(study: omep.Study) -> float:
    """In a target's ratio, or relative to it above 1. Every site outside the window has a meter, as for a rule."""
    evaluator, random = study._model.searched, np.random.default_rng(0)
    locality, everything = evaluator.locality(), np.ones(evaluator.candidates, dtype=bool)
    held, largest = locality.held(everything), 0.0
    for target, size in zip(random.choice(len(held.ratios_over(1.0)), WINDOWS), np.resize(SIZES, WINDOWS), strict=True):
        candidates, targets = locality.around_target(target, size)
        window, masks = held.window(candidates, targets), np.tile(everything, (len(SHARES_INSIDE), 1))
        masks[:, candidates] = random.random((len(masks), len(candidates))) < SHARES_INSIDE[:, None]
        masks[:, locality.hubs] = True
        whole = evaluator.ratios(masks)[:, window.targets]
        largest = max(largest, (np.abs(window.ratios(masks[:, candidates]) - whole) / np.maximum(whole, 1.0)).max())
    return largest


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Grid | Data | Meters | Largest difference |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        grids = {"region": region(4).written(Path(folder) / "region"), "urban": "simbench:1-MVLV-urban-all-0-sw"}
        grids |= {feeder: SHARED / "opendss" / feeder for feeder in FEEDERS if SHARED.exists()}
        for name, source in grids.items():
            grid = omep.load_grid(source)
            for assume, device in product(("ideal", "field"), ("bus_meter", "micro_pmu")):
                difference = largest_difference(omep.Study(grid, assume=assume, devices=[device]))
                print(f"| {name} | {assume} | {device} | {difference:.0e} |", flush=True)
