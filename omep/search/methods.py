"""The search methods by name. Each is imported when it is first used, as DEAP, pymoo and HiGHS are slow to load."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Any

from omep.errors import StudyError, did_you_mean
from omep.search.options import SearchOptions
from omep.search.problem import Outcome, Problem


@dataclass(frozen=True)
class Method:
    location: str
    is_random: bool = False
    proves: bool = False
    preset: Mapping[str, Any] = field(default_factory=dict)

    def load(self) -> Callable[[Problem, SearchOptions], Outcome]:
        search = resolve_name(f"omep.search.{self.location}")
        return lambda problem, options: search(problem, replace(options, **self.preset))


def _variant(coding: str, selection: str, elitism: str = "explicit") -> Method:
    preset = {"coding": coding, "selection": selection, "elitism": elitism, "crossover": None, "mutation": None}
    return Method("genetic.method:genetic", is_random=True, preset=preset)


METHODS = {
    "auto": Method("auto:auto", proves=True),
    "exact": Method("auto:exact", proves=True),
    "greedy": Method("greedy:greedy"),
    "greedy-minimax": Method("greedy:greedy_minimax"),
    "ga": Method("genetic.method:genetic", is_random=True),
    "nsga2": Method("nsga2:nsga2", is_random=True),
    "random": Method("baselines:at_random", is_random=True),
    "best-connected": Method("baselines:best_connected"),
    "feeder-heads": Method("baselines:feeder_heads"),
    # Subasic's eight variants, in the order of his table 5.3.
    "ga-integer-implicit": _variant("integer", "tournament", "implicit"),
    "ga-integer-tournament": _variant("integer", "tournament"),
    "ga-integer-roulette": _variant("integer", "roulette"),
    "ga-integer-fine-grained": _variant("integer", "fine-grained"),
    "ga-binary-tournament": _variant("binary", "tournament"),
    "ga-binary-universal": _variant("binary", "universal"),
    "ga-binary-fine-grained": _variant("binary", "fine-grained"),
    "ga-whole-space": _variant("whole-space", "fine-grained"),
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise StudyError(
            f'there is no method "{name}".{did_you_mean(name, METHODS)} The methods are {", ".join(METHODS)}.'
        )
    return METHODS[name]
