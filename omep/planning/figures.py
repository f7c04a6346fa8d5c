"""From the errors of all targets to the few figures that a result gives."""

import numpy as np

from omep.arrays import Floats
from omep.results.describing import target_pct
from omep.results.plans import Limit
from omep.study.opened import OpenStudy


def worst_figures(study: OpenStudy, errors: Floats) -> dict[str, float]:
    """The worst errors and the target ratio that belong to all targets' errors, as a result's fields."""
    is_voltage, in_scope = study.model.is_voltage, study.model.in_scope
    return {
        "voltage_error_pct": float(errors[is_voltage & in_scope].max(initial=0.0)),
        "current_error_pct": float(errors[~is_voltage & in_scope].max(initial=0.0)),
        "target_ratio": float((errors / study.model.limits).max()),
    }


def limit_of(study: OpenStudy, errors: Floats, index: int | None = None) -> Limit:
    """Target `index`, or else the worst of those that are switched on."""
    limits, names = study.model.limits, study.names
    index = deciding(study, errors) if index is None else index
    target = study.model.described[index]
    return Limit(
        where=target.label,
        name=names.branches.name_of[target.branch] if target.branch else names.buses.name_of[target.buses[0]],
        error_pct=float(errors[index]),
        target_pct=target_pct(limits[index]),
        scenario=target.scenario,
        phase=target.phase,
    )


def deciding(study: OpenStudy, errors: Floats) -> int:
    """Where no place has a target, the one that is likeliest to be misjudged stands in."""
    limits, watch = study.model.limits, study.model.watch
    if watch is not None and np.isinf(limits).all():
        distance = watch.margin / np.maximum(watch.prior, 1e-30)
        return int(np.where(study.model.in_scope & (watch.prior > 0), distance, np.inf).argmin())
    return int(np.where(np.isfinite(limits), errors / limits, -1.0).astype(np.float32).argmax())
