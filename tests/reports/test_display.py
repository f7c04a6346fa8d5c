import pytest

import omep
from tests.reports import results


def test_a_plan_converts_to_frames():
    plan = results.plan()
    assert list(plan.to_frame().id) == [meter.id for meter in plan.meters]
    assert plan.to_frame("buses").voltage_error_pct.max() == pytest.approx(plan.voltage_error_pct)
    assert plan.to_frame("shortfalls").shape == (0, 6)


def test_each_result_has_a_main_table():
    study = results.study()
    assert len(study.evaluate().to_frame()) == 33
    assert list(results.front().to_frame().cost) == [point.cost for point in results.front().points]
    assert list(omep.inspect(study.grid).to_frame().buses) == [33]


def test_an_unknown_table_names_the_known_ones():
    with pytest.raises(omep.StudyError, match=r'Did you mean "buses"\? It has meters, '):
        results.plan().to_frame("busses")


def test_a_notebook_shows_names_as_text():
    html = results.hostile_plan()._repr_html_()
    assert "&lt;script&gt;window.hacked=1" in html
    assert "<script" not in html
    assert "<img" not in html
    assert "mathjax_ignore" in html
