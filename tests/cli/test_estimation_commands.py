"""`omep validate`, `omep estimate` and `omep observe`, as a user runs them."""

import csv
import json

import pandapower as pp
import pytest

from tests.estimation.cases import net_of

READINGS = """\
quantity,bus,branch,value
v,1,,1.0
p,1,line:0,1503
q,1,line:0,603
p,2,line:0,1497
q,2,line:0,-599
p,4,,500
"""


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    path, net = tmp_path_factory.mktemp("grid") / "feeder.json", net_of([(1, 2), (2, 3), (3, 4)])
    net.name = "feeder $x$"
    pp.to_json(net, path)
    return path


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_validate_takes_a_saved_plan_and_writes_tables_and_a_picture(omep, grid, tmp_path):
    (tmp_path / "plan.json").write_text(omep("plan", grid, "--json", "--jobs", 1))
    result = json.loads(
        omep("validate", grid, "--at", tmp_path / "plan.json", "--runs", 400, "--json", "--out", tmp_path)
    )
    assert (result["format_version"], result["runs"], result["failed_runs"]) == (1, 400, 0)
    assert result["meters"] == json.loads((tmp_path / "plan.json").read_text())["meters"]
    assert result["buses"][0].keys() >= {"bus", "predicted_pct", "observed_pct"}
    assert [row["branch"] for row in rows(tmp_path / "validation_branches.csv")] == ["line:0", "line:1", "line:2"]
    assert (tmp_path / "validation.png").read_bytes().startswith(b"\x89PNG")


def test_validate_gives_a_verdict(omep, grid):
    assert "reaches the predicted accuracy" in omep("validate", grid, "--at", "1,3", "--distribution", "uniform")
    assert "too hopeful" in omep("validate", grid, "--at", "1,3", "--estimator", "simplified", "--runs", 200)
    assert "too few runs" in omep("validate", grid, "--at", 1, "--runs", 20)


def test_validate_reports_when_every_run_fails(omep, grid, tmp_path):
    printed = omep("validate", grid, "--forecast-error", 1e9, "--runs", 10, "--out", tmp_path)
    assert "too many runs failed" in printed
    assert json.loads((tmp_path / "validation.json").read_text())["buses"][0]["observed_pct"] is None


def test_estimate_names_the_bad_and_the_critical_readings_and_leaves_their_file_alone(omep, grid, tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text(READINGS)
    printed = " ".join(omep("estimate", grid, "--readings", path, "--out", tmp_path).split())
    assert "1 bad reading dropped" in printed
    assert "readings.csv, row 5 p at 2 into line:0 bad" in printed
    assert "critical: no other meter can check" in printed
    assert path.read_text() == READINGS
    statuses = [row["status"] for row in rows(tmp_path / "estimate_readings.csv")]
    assert (statuses[0], statuses[3]) == ("critical", "bad")
    assert len(rows(tmp_path / "estimate_buses.csv")) == 4


def test_observe_lists_the_islands_and_the_meters_that_join_them(omep, grid, tmp_path):
    assert "3 observable islands and 2 unobservable branches" in omep("observe", grid, "--at", 1, "--out", tmp_path)
    assert [row["island"] for row in rows(tmp_path / "observability_islands.csv")] == ["1", "1", "2", "3"]
    assert [row["bus"] for row in rows(tmp_path / "observability_additions.csv")] == ["3"]
    assert "determine every flow and voltage" in omep("observe", grid, "--at", "1,3")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("validate", "--estimator", "lva"), '--estimator: there is no estimator "lva"'),
        (("validate", "--runs", 0), "--runs: 0 is not allowed"),
        (("validate", "--at", 3, "--estimator", "simplified"), "does not apply"),
        (("estimate",), "no reading with a value"),
        (("estimate", "--readings", "absent.csv"), "absent.csv"),
        (("estimate", "--bad-data", "fix"), "--bad-data: 'fix' is not allowed"),
        (("observe", "--order", "best"), "--order: 'best' is not allowed"),
    ],
)
def test_bad_input_is_named(omep, grid, words, message):
    assert message in omep(words[0], grid, *words[1:], status=2)
