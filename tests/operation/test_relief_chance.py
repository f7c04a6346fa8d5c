"""Simulations on power flows that owe nothing to omep confirm the promised chance of a violation."""

import numpy as np
import pandas as pd
import pytest

import omep
from tests.feeders import small_feeder, solved_by_opendss
from tests.operation import sunny_feeder as feeder
from tests.operation.sunny_feeder import PARENT

RUNS = 20_000


def read(errors):
    """What bus meters at the source and at the feeder's end, bus 4, read."""
    kva, source = feeder.drawn(errors)
    voltage, _, into_lines, _ = feeder.flow(kva, source)
    flows = np.column_stack([into_lines[:, PARENT == 0], -kva[:, feeder.BUS == 4].sum(axis=1)])
    return np.hstack([voltage[:, [0, 4]], flows.real, flows.imag])


def noise(values):
    p, q = values[2:5], values[5:]
    return np.append([0.001, 0.001], 0.005 * np.maximum(np.abs([p, q]), 0.1 * np.hypot(p, q)) + 0.001)


def errors_given(values, rng):
    """Errors that could lie behind these readings: the likeliest by Gauss-Newton, and the rest by Matheron's rule."""
    likeliest, steps, sigma = np.zeros(21), 1e-3 * np.eye(21), noise(values)
    for _ in range(5):
        slopes = ((read(likeliest + steps) - read(likeliest - steps)) / 2e-3 / sigma).T
        gain = np.linalg.solve(slopes @ slopes.T + np.eye(len(slopes)), slopes)
        likeliest = ((values - read(likeliest[None])[0]) / sigma + slopes @ likeliest) @ gain
    errors = rng.standard_normal((RUNS, 21))
    return likeliest + errors - (errors @ slopes.T + rng.standard_normal((RUNS, len(slopes)))) @ gain


def passed_pct(result, errors):
    """How often each place passes its limit once the orders are carried out."""
    kva, source = feeder.drawn(errors)
    return 100 * (feeder.room(kva * feeder.kept(result), source) < 0).mean(axis=0)


def most_pct(chance, runs):
    """Three standard errors above it."""
    return chance * (1 + 3 / np.sqrt(runs * chance / 100))


@pytest.mark.parametrize("chance", [1, 10])
@pytest.mark.parametrize("at", [[], [0, 4]], ids=["no meters", "two meters"])
def test_the_places_that_bind_pass_their_limits_with_the_promised_chance(at, chance):
    rng, result = np.random.default_rng(0), omep.relieve(feeder.study(max_misjudged_pct=chance), at)
    errors = errors_given(read(np.zeros((1, 21)))[0], rng) if at else rng.standard_normal((RUNS, 21))
    observed = passed_pct(result, errors)
    assert observed.max() < most_pct(chance, RUNS)
    assert observed[[4, 6, -1]].min() > 0.75 * chance


@pytest.mark.parametrize("seed", [0, 1])
def test_orders_from_noisy_readings_keep_the_promised_chance(seed):
    rng, study = np.random.default_rng(seed), feeder.study(max_misjudged_pct=10)
    (true,) = read(rng.standard_normal((1, 21)))
    values, lines = rng.normal(true, noise(true)), ["line:1", "line:7", "line:4"]
    rows = {"quantity": [*"vvpppqqq"], "bus": [0, 4, *[0, 0, 4] * 2], "branch": [None, None, *lines * 2]}
    result = omep.relieve(study, readings=pd.DataFrame(rows | {"value": values, "sigma": noise(values)}))
    assert 9 < passed_pct(result, errors_given(values, rng)).max() < most_pct(10, RUNS)
    assert result.curtailed_kw_if_exact < result.curtailed_kw
    assert result.curtailed_kw_without_meters == pytest.approx(omep.relieve(study).curtailed_kw)


def test_each_phase_keeps_the_chance_in_opendss(tmp_path):
    """The load on phase 2 overloads that phase alone."""
    path = small_feeder(tmp_path, "Edit Load.c kw=1000 kvar=300\nBatchEdit Load..* vminpu=0.5")
    runs, rng = 2000, np.random.default_rng(0)
    result = omep.relieve(omep.Study(path, flexible=["load"], voltage_limits_pu=(0.8, 1.2), max_misjudged_pct=10))
    kept = {own.element: own.kept_pct / 100 for own in result.elements}
    loadings = []
    with solved_by_opendss(path) as engine:
        for errors in [np.zeros(5), *rng.standard_normal((runs, 5))]:
            for name, powers, own in (("b", (600, 200), errors[:2]), ("c", (1000, 300), errors[2:4])):
                kw, kvar = kept.get(f"load:{name}", 1.0) * np.multiply(powers, 1 + 0.2 * own)
                engine.Text.Command(f"edit load.{name} kw={kw} kvar={kvar}")
            engine.Vsources.PU(1 + 0.01 * errors[4])
            engine.Solution.Solve()
            engine.Circuit.SetActiveElement("line.bc")
            loadings.append(100 * engine.CktElement.CurrentsMagAng()[2] / 150)
    place = result.places[0]
    assert (place.branch, place.phase, place.value) == ("line:bc", 2, pytest.approx(loadings[0], rel=1e-4))
    assert 7.5 < 100 * np.mean(np.array(loadings) > 100) < most_pct(10, runs)
