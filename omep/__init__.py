"""Optimal meter placement for distribution grids.

    study = omep.Study(omep.load_grid("mv_oberrhein"), max_current_error_pct=2)
    plan = study.plan()

The names below are the public interface; the subpackages are private. Each is imported when it is first used, so that
the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from omep.errors import GridError, MissingExtraError, OmepError, PowerFlowError, StudyError
from omep.version import __version__ as __version__

if TYPE_CHECKING:
    from omep.fleet.plan import plan_fleet as plan_fleet
    from omep.fleet.results import Fleet as Fleet
    from omep.grid.model import Grid as Grid
    from omep.planning.estimation import estimate as estimate
    from omep.planning.estimation_results import StateEstimate as StateEstimate
    from omep.planning.estimation_results import Validation as Validation
    from omep.planning.inspection import inspect as inspect
    from omep.planning.loading import load_grid as load_grid
    from omep.planning.observability import Observability as Observability
    from omep.planning.observability import observability as observability
    from omep.planning.results import Comparison as Comparison
    from omep.planning.results import Evaluation as Evaluation
    from omep.planning.results import Front as Front
    from omep.planning.results import Inspection as Inspection
    from omep.planning.results import Placement as Placement
    from omep.planning.results import Plan as Plan
    from omep.planning.results import Sweep as Sweep
    from omep.planning.results import Tradeoff as Tradeoff
    from omep.planning.settings import Scenario as Scenario
    from omep.planning.starter import starter_study as starter_study
    from omep.planning.study import Study as Study
    from omep.planning.validation import validate as validate
    from omep.reports.dispatch import save as save
    from omep.reports.exports.formats import export as export
    from omep.reports.grid_tables import save_tables as save_tables
    from omep.search.options import SearchOptions as SearchOptions

_HOMES = {
    "Comparison": "planning.results",
    "Evaluation": "planning.results",
    "Fleet": "fleet.results",
    "Front": "planning.results",
    "Grid": "grid.model",
    "Inspection": "planning.results",
    "Observability": "planning.observability",
    "Placement": "planning.results",
    "Plan": "planning.results",
    "Scenario": "planning.settings",
    "SearchOptions": "search.options",
    "StateEstimate": "planning.estimation_results",
    "Study": "planning.study",
    "Sweep": "planning.results",
    "Tradeoff": "planning.results",
    "Validation": "planning.estimation_results",
    "estimate": "planning.estimation",
    "export": "reports.exports.formats",
    "inspect": "planning.inspection",
    "load_grid": "planning.loading",
    "observability": "planning.observability",
    "plan_fleet": "fleet.plan",
    "save": "reports.dispatch",
    "save_tables": "reports.grid_tables",
    "starter_study": "planning.starter",
    "validate": "planning.validation",
}

__all__ = ["GridError", "MissingExtraError", "OmepError", "PowerFlowError", "StudyError"]
if not TYPE_CHECKING:
    __all__ += _HOMES

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'omep' has no attribute '{name}'")
        return getattr(import_module(f"omep.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
