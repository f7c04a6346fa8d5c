"""What a folder is taken for, and what in it is not read."""

import sys
import zipfile

import pytest

import omep
from tests.fleet.fleets import write_feeder


def write_model(path):
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("EQ.xml", "SSH.xml"):
            archive.writestr(name, '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"/>')
    return path


def unread(source):
    return [
        warning.partition(" is not read")[0] for warning in omep.load_grid(source).warnings if "not read" in warning
    ]


def test_two_cgmes_models_in_a_folder_are_refused(tmp_path):
    for name in ("a.zip", "b.zip"):
        write_model(tmp_path / name)
    with pytest.raises(omep.GridError, match=r"2 CGMES models: a\.zip, b\.zip\. Give one"):
        omep.load_grid(tmp_path)


def test_only_further_files_with_a_grid_tables_columns_are_warned_of(tmp_path):
    omep.save(omep.Study(write_feeder(tmp_path, 0)).plan(method="greedy", jobs=1), tmp_path)
    tables = {
        "pv.csv": "bus;P (kW)\nb1;3,5",
        "loads_north.csv": "bus,p_kw\nb1,3",
        "sites.csv": "bus,kv,cost\nb1,0.4,2",
        "year.csv": "time,bus,p_kw\n12:00,b1,3",
        "readings.csv": "quantity,bus,value\nv,b1,1",
        "notes.txt": 'an open " mark',
        "empty.csv": "",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    assert unread(tmp_path) == ["loads_north.csv", "pv.csv"]


def test_a_further_sheet_with_a_grid_tables_columns_is_warned_of(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    path = tmp_path / "grid.xlsx"
    omep.save_tables(write_feeder(tmp_path / "tables", 0), path)
    book = openpyxl.load_workbook(path)
    book.create_sheet("pv").append(["bus", "p_kw"])
    book.create_sheet("notes").append(["bus", "remark"])
    book.save(path)
    assert unread(path) == ["grid.xlsx, sheet pv"]


@pytest.mark.parametrize(("package", "extra"), [("openpyxl", "excel"), ("lxml", "cgmes")])
def test_a_package_that_fails_to_import_is_a_missing_extra(package, extra, tmp_path, monkeypatch):
    pytest.importorskip(package)
    path = tmp_path / "grid.xlsx"
    if extra == "excel":
        omep.save_tables(write_feeder(tmp_path / "tables", 0), path)
    else:
        path = write_model(tmp_path / "model.zip")
    (tmp_path / f"{package}.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.raises(omep.MissingExtraError, match=f"{extra} extra"):
        omep.load_grid(path)
