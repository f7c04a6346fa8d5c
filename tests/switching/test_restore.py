"""A switching sequence, step by step against pandapower and OpenDSS, and its chances against a closed form."""

import json
from statistics import NormalDist

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from omep import Study, StudyError, load_grid, restore
from tests.feeders import sequence_net, small_feeder, solved_by_opendss, unbalanced_feeder
from tests.switching.rings import Rings, losses_kw, solved

FEASIBLE, WIDE, INFEASIBLE = "feasible", "feasible with wide limits", "infeasible"


def table(*steps):
    """Each step is a text such as "open line:3, close line:7"."""
    rows = [(number, *own.split()) for number, step in enumerate(steps, start=1) for own in step.split(",")]
    return pd.DataFrame(rows, columns=["step", "action", "element"])


def verdict(voltages, loading):
    if loading > 100 or min(voltages) < 0.9 or max(voltages) > 1.1:
        return INFEASIBLE
    return FEASIBLE if min(voltages) >= 0.95 and max(voltages) <= 1.05 else WIDE


def switched(net, rows):
    for own in rows.itertuples():
        kind, index = own.element.split(":")
        net[kind].loc[int(index), "closed" if kind == "switch" else "in_service"] = own.action == "close"
    return net


def assert_as_pandapower(result, net, steps):
    for step in result.steps:
        voltages = solved(switched(net, steps[steps.step == step.step])).res_bus.vm_pu.dropna()
        loading = pd.concat([net.res_line.loading_percent, net.res_trafo.loading_percent]).max()
        assert step.verdict == verdict(voltages, loading)
        assert step.supplied_kw == pytest.approx(1e3 * net.res_load.p_mw.sum(), rel=1e-4)
        assert (step.lowest_voltage_pu, step.highest_voltage_pu) == pytest.approx(
            (voltages.min(), voltages.max()), 1e-5
        )
        assert step.highest_loading_pct == pytest.approx(loading, rel=5e-3)  # omep takes the current at one end
        assert step.losses_kw == pytest.approx(losses_kw(net), rel=1e-3)


def test_every_step_agrees_with_pandapower():
    net = pandapower.networks.create_cigre_network_mv()
    net.load["scaling"] = 0.95
    steps = table("open line:1", "open line:9, close switch:4", "close line:9", "close line:1", "open switch:4")
    result = restore(Study(net), steps)
    assert_as_pandapower(result, net, steps)
    assert {step.verdict for step in result.steps} == {FEASIBLE, WIDE, INFEASIBLE}
    assert result.verdict == INFEASIBLE
    assert [step.closes_loop for step in result.steps] == [False, False, False, True, False]
    lines = {f"line:{index}" for index in (0, 1, 9, 14, 11, 10)}
    assert set(*result.steps[3].loops) == {*lines, "trafo:0", "trafo:1"}
    for step in result.steps:
        assert (step.fails is None) == (step.verdict == FEASIBLE)
        assert not step.fails or (step.violations[0].branch or f"Bus {step.violations[0].bus}") in step.fails


def test_every_step_agrees_with_opendss(tmp_path):
    steps = table("open line:main", "close line:tie", "close line:main", "open line:west", "open line:spur")
    result, commands = restore(Study(unbalanced_feeder(tmp_path)), steps), []
    for step, own in zip(result.steps, steps.itertuples(), strict=True):
        commands += [f"{own.action} {own.element.replace(':', '.')} {end}" for end in (1, 2)]
        with solved_by_opendss(unbalanced_feeder(tmp_path / "steps", "\n".join(commands))) as engine:
            voltages = [value for value in engine.Circuit.AllBusMagPu() if value > 0.3]
            drawn = sum(sum(engine.CktElement.Powers()[::2]) for _ in engine.Loads)
            assert step.losses_kw == pytest.approx(engine.Circuit.Losses()[0] / 1e3, rel=1e-4)
        assert (step.lowest_voltage_pu, step.highest_voltage_pu) == pytest.approx((min(voltages), max(voltages)), 1e-5)
        assert step.supplied_kw == pytest.approx(drawn, rel=1e-4)
    assert [step.closes_loop for step in result.steps] == [False, False, True, False, False]


def test_a_bank_of_single_phase_switches_is_no_loop(tmp_path):
    bank = "".join(f"New Line.s{own} bus1=c.{own} bus2=d.{own} phases=1 switch=yes\n" for own in (1, 2, 3))
    study = Study(small_feeder(tmp_path, f"{bank}New Load.d bus1=d kv=11 kw=90"))
    opened, closed = restore(study, table("open line:s1, open line:s2", "close line:s1, close line:s2")).steps
    assert closed.supplied_kw - opened.supplied_kw == pytest.approx(60, rel=0.02)
    assert not closed.closes_loop


def test_three_phases_without_any_load():
    study = Study(load_grid(sequence_net(), three_phase=True))
    assert restore(study, table("open trafo:0")).steps[0].supplied_kw == 0


def test_a_tie_has_a_limit_of_its_own_and_may_be_written_as_in_opendss(tmp_path):
    study = Study(unbalanced_feeder(tmp_path, "Disable Line.Tie"), branch_limits_pct={"line:tie": 4})
    (step,) = restore(study, table("open Line.East, close Line.Tie")).steps
    assert (step.verdict, step.violations[0].branch, step.violations[0].limit) == (INFEASIBLE, "line:tie", 4)


def test_steps_without_load_and_without_a_power_flow():
    net = pandapower.networks.case33bw()
    net.line.loc[36, "r_ohm_per_km"] = 400
    steps = table("open line:0", "close line:0", "open line:24, close line:36", "close line:24, open line:36")
    dark, whole, collapsed, back = restore(Study(net), steps).steps
    assert (dark.verdict, dark.supplied_kw) == (FEASIBLE, 0)
    assert (collapsed.verdict, collapsed.supplied_kw, collapsed.fails) == (INFEASIBLE, None, "There is no power flow.")
    assert (back.verdict, back.losses_kw, back.highest_loading_pct) == (WIDE, pytest.approx(whole.losses_kw), None)


def test_readings_correct_the_part_with_supply():
    rings = Rings.random(2)
    net, truth = rings.net(), rings.net()
    last = len(rings.closed) - 1
    net.line.loc[last, "in_service"] = truth.line.loc[last, "in_service"] = False
    truth.load.loc[:5, ["p_mw", "q_mvar"]] *= 1.3
    truth.ext_grid["vm_pu"] = 0.99
    solved(truth)
    rows = [("v", bus, None, truth.res_bus.vm_pu[bus], 1e-6) for bus in (0, 1)]
    for line in range(last):
        place, flows = (net.line.from_bus[line], f"line:{line}"), 1e3 * truth.res_line.loc[line]
        rows += [("p", *place, flows.p_from_mw, 0.01), ("q", *place, flows.q_from_mvar, 0.01)]
    rows += [
        ("v", 8, None, 0, None),
        ("p", net.line.from_bus[last], f"line:{last}", 0, None),
        ("v", 3, None, 1.3, 1e-3),
    ]
    readings = pd.DataFrame(rows, columns=["quantity", "bus", "branch", "value", "sigma"])
    steps = table(f"close line:{last}")
    result = restore(Study(net), steps, readings=readings)
    assert_as_pandapower(result, truth, steps)
    for words in ("1 reading at a bus without supply", "1 reading without a place", "Dropped 1 bad reading"):
        assert any(words in warning for warning in result.warnings), words
    assert restore(Study(net), steps).steps[0].supplied_kw < 0.85 * result.steps[0].supplied_kw


def test_the_chance_of_a_wrong_verdict():
    """Only the source's voltage is uncertain, and the step leaves the far end some 0.5 % above the normal limit."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [0.001, 1.0])
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1.0, [0.1, 4.2], 0.01, 0.0, 1.0, in_service=[True, False])
    study, runs = (
        Study(
            net,
            forecast_error_pct=0,
            device_types=[{"name": "bus_meter", "voltage_error_pct": 0.2, "power_error_pct": 50}],
        ),
        20_000,
    )
    (step,) = restore(study, table("close line:1"), at=["1"], runs=runs).steps

    margin = (1 - 0.95 - 0.043 / 0.95) / 0.01  # in σ of the source
    assert step.wrong_without_meters_pct == pytest.approx(100 * NormalDist().cdf(-margin), abs=1.2)
    truth, noise = np.random.default_rng(0).standard_normal((2, 10**6))
    estimate = (truth + 0.2 * noise) / (1 + 0.2**2)
    assert step.wrong_verdict_pct == pytest.approx(100 * np.mean((truth < -margin) != (estimate < -margin)), abs=0.6)
    assert step.too_hopeful_pct == pytest.approx(100 * np.mean((truth < -margin) & (estimate > -margin)), abs=0.45)


def test_a_meter_without_supply_tells_nothing():
    scenario = {"name": "fault", "open": ["line:24"]}
    (step,) = restore(Study("case33bw", scenarios=[scenario]), table("close line:35"), at=["30"], runs=200).steps
    assert step.wrong_verdict_pct == step.wrong_without_meters_pct


def test_every_bad_row_is_named(tmp_path):
    (tmp_path / "steps.csv").write_text(
        "step,action,element,position\n1,open,lin:3\n2,shut,line:4\n3,open,line:5\n3,close,line:5\n4,tap,line:2,1\n"
        "5,tap,line:2,\n6,open,line:2,3\n"
    )
    with pytest.raises(StudyError) as raised:
        restore(Study("case33bw"), tmp_path / "steps.csv")
    for row, words in {2: 'mean "line:3"', 3: "shut", 5: "two different", 6: "tap", 7: "whole", 8: "position"}.items():
        assert any(f"row {row}" in line and words in line for line in str(raised.value).splitlines()), row


def test_labels_keep_their_order_and_must_not_come_again():
    steps = table("open line:5", "close line:32", "open line:27").assign(step=["isolate", "feed", "isolate"])
    study = Study("case33bw")
    assert [step.step for step in restore(study, steps[:2]).steps] == ["isolate", "feed"]
    with pytest.raises(StudyError, match='"isolate" comes again'):
        restore(study, steps)
    with pytest.raises(StudyError, match=r"step 1\.5 comes after step 2"):
        restore(study, steps.assign(step=["1", "2", "1.5"]))


def test_the_command(omep, tmp_path):
    steps = tmp_path / "steps.csv"
    steps.write_text("Step;Action;Switch\n10;Close;line:32\n2;OPEN;line:5\n10;open;line:5\n", encoding="utf-8-sig")
    result = json.loads(
        omep("restore", "case33bw", "--steps", steps, "--at", "6", "--runs", 50, "--out", tmp_path, "--json")
    )
    assert [(own["step"], own["supplied_kw"]) for own in result["steps"]] == [
        (2, pytest.approx(2640)),
        (10, pytest.approx(3715)),
    ]
    assert any("row 4: line:5 is open already" in warning for warning in result["warnings"])
    assert list(pd.read_csv(tmp_path / "restore_steps.csv").verdict) == [WIDE, WIDE]
    assert (pd.read_csv(tmp_path / "restore_violations.csv").value < 0.95).all()
    assert (tmp_path / "restore.png").stat().st_size > 10_000
    assert "only feasible with wide limits" in omep("restore", "case33bw", "--steps", steps)
