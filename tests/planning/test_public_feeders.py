"""Public three-phase feeders get a plan. The two largest, ckt5 and IEEE 8500, take too long for a test."""

import pytest

import omep
from tests.shared_grids import shared_grid

FEEDERS = [
    "ieee13/13Bus/IEEE13Nodeckt.dss",
    "ieee34/34Bus/ieee34Mod1.dss",
    "ieee37/37Bus/ieee37.dss",
    "ieee123/123Bus/IEEE123Master.dss",
    "ieee_eu_lv/Master.dss",
    "csiro_lv_J/Master.dss",
    "au_lv_N_4wire/Master.dss",
]


@pytest.mark.parametrize("name", FEEDERS)
def test_a_feeder_is_planned_and_proven_on_its_worst_phases(name):
    plan = omep.Study(shared_grid(f"opendss/{name}")).plan(time_limit=300)
    assert plan.meets_targets
    assert plan.proven_optimal
    assert {row.phase for row in (*plan.buses, *plan.branches)} <= {1, 2, 3}
