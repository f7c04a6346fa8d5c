"""Simulations on an independent power flow confirm the promised chance of a violation."""

import numpy as np
import pandas as pd
import pytest

import omep
from tests.operation import sunny_feeder as feeder
from tests.operation.sunny_feeder import PARENT

RUNS = 40_000


def read(errors):
    """What bus meters at the source and at the feeder's end, bus 4, read."""
    kva, source = feeder.drawn(errors)
    voltage, _, into_lines, _ = feeder.flow(kva, source)
    flows = np.column_stack([into_lines[:, PARENT == 0], -kva[:, feeder.BUS == 4].sum(axis=1)])
    return np.hstack([voltage[:, [0, 4]], flows.real, flows.imag])


def noise(values):
    p, q = values[2:5], values[5:]
    return np.append([0.001, 0.001], 0.005 * np.maximum(np.abs([p, q]), 0.1 * np.hypot(p, q)) + 0.001)


def unseen_errors(rng):
    """Errors whose noisy readings are those of the forecast, by Matheron's rule."""
    steps = 1e-3 * np.eye(21)
    slopes = ((read(steps) - read(-steps)) / 2e-3 / noise(read(np.zeros((1, 21)))[0])).T
    errors = rng.standard_normal((RUNS, 21))
    seen = errors @ slopes.T + rng.standard_normal((RUNS, len(slopes)))
    return errors - seen @ np.linalg.solve(slopes @ slopes.T + np.eye(len(slopes)), slopes)


@pytest.mark.parametrize("chance", [1, 10])
@pytest.mark.parametrize("at", [[], [0, 4]], ids=["no meters", "two meters"])
def test_the_places_that_bind_pass_their_limits_with_the_promised_chance(at, chance):
    rng, result = np.random.default_rng(0), omep.relieve(feeder.study(max_misjudged_pct=chance), at)
    kva, source = feeder.drawn(unseen_errors(rng) if at else rng.standard_normal((RUNS, 21)))
    observed = 100 * (feeder.room(kva * feeder.kept(result), source) < 0).mean(axis=0)
    assert observed.max() < chance * (1 + 3 / np.sqrt(RUNS * chance / 100))
    assert observed[[4, 6, -1]].min() > 0.75 * chance


def test_orders_from_noisy_readings_keep_the_promised_chance():
    """The whole loop: draw a truth, read it, estimate, relieve, and apply the orders to the truth."""
    rng, study, runs = np.random.default_rng(0), feeder.study(max_misjudged_pct=25), 30
    errors = rng.standard_normal((runs, 21))
    lines = ["line:1", "line:7", "line:4"]
    rows = {"quantity": [*"vvpppqqq"], "bus": [0, 4, *[0, 0, 4] * 2], "branch": [None, None, *lines * 2]}
    binding = []
    for values, kva, source in zip(read(errors), *feeder.drawn(errors), strict=True):
        result = omep.relieve(study, readings=pd.DataFrame(rows | {"value": rng.normal(values, noise(values))}))
        (room,) = feeder.room(kva * feeder.kept(result), source)
        for own in result.places:
            if (own.limit - own.value) < 1.02 * own.margin:
                binding.append(room[int(own.bus) if own.bus else 7 + int(own.branch[-1])] < 0)
    assert len(binding) > runs
    assert np.mean(binding) == pytest.approx(0.25, abs=2.5 * np.sqrt(0.25 * 0.75 / len(binding)))
