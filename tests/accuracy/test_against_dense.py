"""Every device type and every kind of error, against `tests/dense.py`."""

from dataclasses import replace

import numpy as np
import pytest

import omep
from omep.accuracy.devices import CATALOG
from omep.grid.model import Measurement
from tests.accuracy.evaluators import errors_of, study_on
from tests.dense import DEVICES, Dense
from tests.random_grids import random_grid

both = pytest.mark.parametrize("kind", ["radial", "general"])


def assert_matches(evaluation, expected):
    for found, wanted in zip(errors_of(evaluation), expected, strict=True):
        np.testing.assert_allclose(list(found.values()), wanted, rtol=1e-4, atol=1e-6)


def test_the_dense_calculation_knows_every_device():
    assert set(DEVICES) == set(CATALOG)


@both
@pytest.mark.parametrize("device", CATALOG)
@pytest.mark.parametrize("loops", [0, 1])
def test_each_device_type(device, kind, loops):
    grid = random_grid(3, buses=10, loops=loops)
    study, dense = study_on(kind, grid, devices=[device]), Dense(grid)
    meters = study.candidates[::2]
    expected = dense.errors(meters)
    assert_matches(study.evaluate(meters), expected)
    assert (np.concatenate(expected) < 0.9 * np.concatenate(dense.errors([]))).any()


@both
@pytest.mark.parametrize("islands", [1, 2])
def test_shared_errors(kind, islands):
    grid = random_grid(4, buses=10, islands=islands)
    kinds = np.array(grid.injections.kinds)
    shared = [{"elements": ["generator"], "correlation": 0.9}, {"elements": ["load"], "correlation": 0.3}]
    dense = Dense(grid, shared=[(kinds == "generator", 0.9), (kinds == "load", 0.3)])
    for meters in ([], ["2"], ["3", "8"]):
        assert_matches(study_on(kind, grid, shared_errors=shared).evaluate(meters), dense.errors(meters))


def test_forecast_errors_by_id_count_before_the_files_and_those_before_a_kinds():
    grid = random_grid(4, buses=10)
    first, second = [name for name in grid.injections.ids if name.startswith("load")][:2]
    grid = replace(grid, forecast_error_pct={first: 99.0, second: 40.0})
    wanted = {first: 0.05, second: 0.4}
    forecast = [wanted.get(name, 0.3 if name.startswith("load") else 0.1) for name in grid.injections.ids]
    study = omep.Study(grid, forecast_error_pct=10, element_errors_pct={"LOAD": 30, first: 5})
    assert_matches(study.evaluate(["3"]), Dense(grid, np.array(forecast)).errors(["3"]))


def test_a_files_measurements_count_with_their_own_accuracy():
    grid = random_grid(3, buses=10)
    branch, bus = grid.branches.ids[2], grid.buses.ids[grid.terminals.node[4]]
    power = grid.terminal_power[4]
    listed = (
        Measurement("a", "v", "6", sigma=0.001 * abs(grid.nodes.voltage[6])),
        Measurement("b", "p", bus, branch, sigma=0.005 * max(abs(power.real), 0.1 * abs(power)) + 1e-6),
        Measurement("c", "q", bus, branch),
    )
    grid, dense = replace(grid, measurements=listed), Dense(grid)
    assert_matches(
        omep.Study(grid, grid_meters="all").evaluate(),
        dense.errors(["voltage_sensor@6", f"feeder_meter@{bus}/{branch}"]),
    )
    assert_matches(omep.Study(grid, grid_meters="none").evaluate(), dense.errors([]))
    stated = omep.Study(grid)
    assert "Left out 1 measurement " in " ".join(stated.warnings)
    assert stated.evaluate().voltage_error_pct < 0.5 * dense.errors([])[0].max()


def test_subasics_objective_is_the_expected_sum_of_squared_relative_errors():
    grid = random_grid(5, buses=8, sources=2)
    plan, dense = omep.Study(grid).plan(0, objective="subasic"), Dense(grid)
    voltage, _, drawn = dense.base
    angle, fed = np.abs(np.angle(voltage)), np.unique(grid.injections.node)
    least = np.maximum(0.1 * np.abs(drawn[fed]), 0.01 * np.abs(drawn[fed]).mean())
    relative = dense._row(
        lambda v, i, s: np.concatenate(
            [
                np.abs(v / voltage),
                np.angle(v) / np.maximum(angle, 0.1 * angle.max()),
                s[fed].real / np.maximum(np.abs(drawn[fed].real), least),
                s[fed].imag / np.maximum(np.abs(drawn[fed].imag), least),
            ]
        )
    )
    assert plan.objective_value == pytest.approx(np.trace(relative.T @ dense.prior @ relative), rel=1e-5)
