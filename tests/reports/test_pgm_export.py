import json

import numpy as np
import pytest

import omep
from tests.readers.test_pgm import DATA, pgm
from tests.reports import results

POWER_METERS = ["1", "transformer_meter@5/transformer:12", "smart_meter@4", "smart_meter@6", "feeder_meter@4/line:14"]
CURRENT_METERS = ["micro_pmu@0", "micro_pmu@5", "current_sensor@3/line:13", "voltage_sensor@7"]


def exported(meters, folder):
    document = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": DATA}
    (folder / "input.json").write_text(json.dumps(document))
    evaluation = omep.Study(folder / "input.json").evaluate(meters)
    return evaluation, *omep.export(evaluation, folder, "pgm")


@pytest.mark.parametrize("meters", [POWER_METERS, CURRENT_METERS, []])
def test_power_grid_model_estimates_the_operating_point(meters, tmp_path):
    from power_grid_model.utils import json_deserialize_from_file
    from power_grid_model.validation import assert_valid_input_data

    dataset = json_deserialize_from_file(exported(meters, tmp_path)[2])
    assert_valid_input_data(dataset, pgm.CalculationType.state_estimation)
    model = pgm.PowerGridModel(dataset)
    estimate = model.calculate_state_estimation(max_iterations=200)
    np.testing.assert_allclose(estimate["node"]["u_pu"], model.calculate_power_flow()["node"]["u_pu"], atol=1e-5)
    for sensor, residual, most in (("sym_power_sensor", "q_residual", 200), ("sym_current_sensor", "i_residual", 0.01)):
        assert sensor not in estimate or np.abs(estimate[sensor][residual]).max() < most


@pytest.mark.parametrize("meters", [POWER_METERS, CURRENT_METERS[2:]])
def test_the_sensors_read_back_as_existing(meters, tmp_path):
    evaluation, *paths = exported(meters, tmp_path)
    for path in paths:
        assert results.errors(omep.Study(path).evaluate()) == pytest.approx(results.errors(evaluation), rel=1e-6)


def test_each_sensor_names_its_origin(tmp_path):
    data = json.loads(exported(["smart_meter@6"], tmp_path)[2].read_text())["data"]
    origins = [(sensor.get("meter"), sensor.get("pseudo")) for sensor in data["sym_voltage_sensor"]]
    assert origins == [("smart_meter@6", None), (None, "source:10")]


def test_a_current_that_can_have_no_sensor_is_named(tmp_path, caplog):
    path = exported(["current_sensor@3/line:13", "3", "micro_pmu@0"], tmp_path)[1]
    assert "sym_current_sensor" not in json.loads(path.read_text())["data"]
    assert "of these meters: current_sensor@3/line:13, micro_pmu@0." in caplog.text
