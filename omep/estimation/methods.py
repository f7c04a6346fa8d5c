"""The estimators by name."""

from omep.errors import StudyError, did_you_mean
from omep.estimation.advanced import Advanced
from omep.estimation.distflow import DistFlow
from omep.estimation.estimator import Estimator
from omep.estimation.lav import LinearLav, SmallAngleLav, ThreePhaseLav
from omep.estimation.linear_wls import LinearWls
from omep.estimation.simplified import Simplified
from omep.estimation.wls import Wls

ESTIMATORS: dict[str, type[Estimator]] = {
    kind.name: kind
    for kind in (Wls, DistFlow, LinearWls, LinearLav, ThreePhaseLav, SmallAngleLav, Advanced, Simplified)
}


def estimator_named(name: str) -> type[Estimator]:
    if name not in ESTIMATORS:
        known = ", ".join(ESTIMATORS)
        raise StudyError(f'there is no estimator "{name}".{did_you_mean(name, ESTIMATORS)} The estimators are {known}.')
    return ESTIMATORS[name]
