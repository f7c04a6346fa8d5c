import pandapower as pp
import pytest
from typer.testing import CliRunner

import omep
from omep.cli.app import app
from tests.readers.nets import feeder
from tests.reports import results


@pytest.mark.parametrize("name", ["tables", "tables.xlsx"])
@pytest.mark.parametrize("make", [results.case33, feeder])
def test_grid_to_tables_to_grid_gives_the_same_plan(make, name, tmp_path):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    grid = omep.load_grid(make())
    omep.save_tables(grid, tmp_path / name)
    first, again = (omep.Study(own).plan(method="greedy", jobs=1) for own in (grid, tmp_path / name))
    assert again.meters == first.meters
    assert results.errors(again) == pytest.approx(results.errors(first), rel=1e-6)


@pytest.mark.parametrize("name", ["tables", "tables.xlsx"])
def test_awkward_names_come_back(name, tmp_path):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    omep.save_tables(results.hostile_plan().grid, tmp_path / name)
    names = omep.load_grid(tmp_path / name).buses.names
    assert {own for own in results.HOSTILE if own.isprintable()} <= set(names)


def test_the_command_names_what_tables_cannot_express(tmp_path):
    net = feeder()
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, 3)
    pp.to_json(net, str(tmp_path / "net.json"))
    run = CliRunner().invoke(app, ["tables", str(tmp_path / "net.json"), "--out", str(tmp_path / "out")])
    assert run.exit_code == 0
    assert "hold no measurements: measurement:0" in run.stderr
    assert {path.stem for path in (tmp_path / "out").iterdir()} == {"buses", "lines", "transformers", "loads"}


def test_no_table_is_overwritten(tmp_path):
    omep.save_tables(feeder(), tmp_path)
    (tmp_path / "mine.xlsx").write_text("mine")
    with pytest.raises(omep.OmepError, match=r"holds tables already: buses\.csv"):
        omep.save_tables(tmp_path, tmp_path)
    with pytest.raises(omep.OmepError, match="exists already"):
        omep.save_tables(tmp_path, tmp_path / "mine.xlsx")


def test_results_in_the_grids_own_folder_leave_the_grid_as_it_is(tmp_path, caplog):
    omep.save_tables(feeder(), tmp_path)
    before = (tmp_path / "buses.csv").read_bytes()
    written = {path.name for path in omep.save(omep.Study(tmp_path).evaluate(["1"]), tmp_path)}
    assert {"meters.csv", "map.png", "report.html"} <= written
    assert (tmp_path / "buses.csv").read_bytes() == before
    assert "buses.csv is not written" in caplog.text
    assert len(omep.load_grid(tmp_path).buses.ids) == 4
