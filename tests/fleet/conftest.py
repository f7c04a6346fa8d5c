from contextlib import nullcontext

import pytest

from tests.fleet.fleets import OwnProcess


@pytest.fixture
def here(monkeypatch):
    """Makes `plan_fleet` work in this process."""
    pool = OwnProcess()
    monkeypatch.setattr("omep.fleet.plan.local_processes", lambda jobs: nullcontext(pool))
    return pool
