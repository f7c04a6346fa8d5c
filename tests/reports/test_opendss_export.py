import pytest

import omep
from omep.reports.exports.opendss import _quoted
from tests.feeders import BASES, UNBALANCED

opendss = pytest.importorskip("opendssdirect")


def monitors(script, meters, folder):
    """The element, the terminal and the first channel of each monitor, once OpenDSS has solved with them."""
    master = folder / "master.dss"
    master.write_text(script + BASES.format("69 12.47 0.208"))
    (path,) = omep.export(omep.Study(master).evaluate(meters), folder, "opendss")
    engine = opendss.NewContext()
    engine.Commands(f'Redirect "{master}"\nRedirect "{path}"\nSolve\nSample')
    engine.Monitors.SaveAll()
    return {own.Name(): (own.Element(), own.Terminal(), float(own.Channel(1)[0])) for own in engine.Monitors}


def test_opendss_records_with_the_monitors(tmp_path):
    meters = ["farm", "voltage_sensor@head", "smart_meter@works", "current_sensor@school/line:east"]
    found = monitors(UNBALANCED, meters, tmp_path)
    assert {name: own[:2] for name, own in found.items()} == {
        "omep_1_1_vi": ("line.pair", 2),
        "omep_1_1_pq": ("line.pair", 2),
        "omep_1_2_pq": ("line.spur", 1),
        "omep_2_1_vi": ("transformer.reg", 2),
        "omep_3_1_vi": ("load.works", 1),
        "omep_3_1_pq": ("load.works", 1),
        "omep_3_2_pq": ("generator.engine", 1),
        "omep_4_1_vi": ("line.east", 2),
    }
    assert found["omep_2_1_vi"][2] == pytest.approx(123 * 60, rel=0.01)
    assert found["omep_3_1_pq"][2] == pytest.approx(520 / 3, rel=0.01)


def test_names_stay_names(tmp_path):
    line = """New 'Line.a mode=9 !<x>' bus1=Works bus2='=1+1 <clear>' linecode=three length=0.1 units=km\n"""
    found = monitors(UNBALANCED + line, ["=1+1 <clear>"], tmp_path)
    assert {own[:2] for own in found.values()} == {("line.a mode=9 !<x>", 2)}


@pytest.mark.parametrize("name", ["line.a\nclear", "line.a\rclear", "line.\"')]}"])
def test_a_name_that_no_quotes_can_hold_is_not_written(name):
    assert _quoted(name) is None
