"""Yılmaz: how often the verdict on a restoration step is wrong, with and without an estimate of the energized part."""

import pandas as pd

import omep
from experiments.command import Setup, main
from experiments.findings import Findings, Table

# Line 2 of case33bw has failed. Two ties take over its load, a part at a time.
_STEPS = (
    ("open line:2", "open line:5", "open line:11", "open line:27"),
    ("close line:32",),
    ("close line:11",),
    ("close line:36",),
    ("close line:27",),
    ("close line:5",),
)


def run(setup: Setup) -> Findings:
    study = omep.Study("case33bw")
    rows = [(step, *action.split()) for step, actions in enumerate(_STEPS, start=1) for action in actions]
    steps, runs = pd.DataFrame(rows, columns=["step", "action", "element"]), 200 if setup.quick else 5000
    placements = {"at the source": ["0"], "at every bus": study.grid.buses.ids}
    results = {name: omep.restore(study, steps, at, runs=runs).steps for name, at in placements.items()}
    table = [
        {
            "Step": ", ".join(actions),
            "Lowest voltage": own[0].lowest_voltage_pu,
            "Verdict": own[0].verdict,
            "No meter": own[0].wrong_without_meters_pct,
            **{name: step.wrong_verdict_pct for name, step in zip(results, own, strict=True)},
        }
        for actions, *own in zip(_STEPS, *results.values(), strict=True)
    ]
    return Findings([Table(f"Wrong verdicts on case33bw, in per cent of {runs:,} cases, by where meters are.", table)])


if __name__ == "__main__":
    main(run)
