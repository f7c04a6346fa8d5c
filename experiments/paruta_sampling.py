"""Paruta et al.: omep's closed form against 20,000 runs of their DistFlow estimator."""

from collections.abc import Sequence

import numpy as np

import omep
from experiments.command import Setup, main
from experiments.feeders import matpower_case, paruta_study
from experiments.findings import Chart, Findings, Spread, Table

_NEGLIGIBLE_PCT = 1e-3  # errors below are rounding, as on a line that carries nothing


def run(setup: Setup) -> Findings:
    grid, runs = matpower_case(setup, "case85"), 2_000 if setup.quick else 20_000
    study = paruta_study(grid)
    placements = {"none": ()} | {
        f"for {target}": paruta_study(grid, target, only="not-leaves").plan(method="greedy-minimax", jobs=1)
        for target in ("voltage", "current")
    }
    rows, voltages, currents = [], {}, {}
    for label, placement in placements.items():
        samples = [
            omep.validate(study, placement, runs=runs, estimator="distflow", seed=seed, jobs=1) for seed in setup.seeds
        ]
        rows.append(
            {
                "Meters": label,
                "Largest deviation, %": Spread.of(np.abs(_deviations([own])).max() for own in samples),
                "Root mean square, %": Spread.of(np.sqrt(np.mean(_deviations([own]) ** 2)) for own in samples),
                "Largest, all seeds pooled, %": np.abs(_deviations(samples)).max(),
                "Failed runs": sum(own.failed_runs for own in samples),
            }
        )
        for series, checks in ((voltages, samples[0].buses), (currents, samples[0].branches)):
            series[label] = [(check.predicted_pct, check.deviation_pct) for check in checks]
    caption = (
        f"Sampled against closed-form errors, over the buses and branches of {grid.name}, in {runs:,} runs a seed. "
        f"Sampling alone gives a root mean square of {100 / np.sqrt(2 * runs):.2g} %."
    )
    charts = [
        Chart(f"{title}, seed 0", "Closed-form error, %", "Deviation of the sampled error, %", series, joined=False)
        for title, series in (("Voltages", voltages), ("Currents", currents))
    ]
    return Findings([Table(caption, rows)], charts)


def _deviations(samples: Sequence[omep.Validation]) -> np.ndarray:
    """Of each bus and branch, in per cent of its predicted error."""
    checks = [(*own.buses, *own.branches) for own in samples]
    predicted = np.array([check.predicted_pct for check in checks[0]])
    observed = np.sqrt(np.mean([[check.observed_pct**2 for check in own] for own in checks], axis=0))
    counted = predicted > _NEGLIGIBLE_PCT
    return 100 * (observed[counted] / predicted[counted] - 1)


if __name__ == "__main__":
    main(run)
