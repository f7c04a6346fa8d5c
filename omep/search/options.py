"""The settings of the searches."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from omep.arrays import Bools
from omep.errors import StudyError, did_you_mean
from omep.search.problem import Problem

Coding = Literal["integer", "binary", "whole-space"]
Selection = Literal["tournament", "roulette", "fine-grained", "universal"]
Crossover = Literal["pmx", "vpmx", "scattered"]
Mutation = Literal["matrix", "uniform"]
Elitism = Literal["implicit", "explicit"]


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """Settings of the greedy and genetic searches. The defaults are Subasic's winning variant.

    `crossover`, `mutation` and `mutation_probability` default to what suits the coding.
    """

    skip_leaves: bool = False
    skip_empty_buses: bool = False
    head_start: bool = False
    population: int = 200
    generations: int = 200
    coding: Coding = "integer"
    selection: Selection = "tournament"
    crossover: Crossover | None = None
    mutation: Mutation | None = None
    elitism: Elitism = "implicit"
    crossover_probability: float = 0.9
    mutation_probability: float | None = None

    def __post_init__(self) -> None:
        choices = {
            "coding": Coding,
            "selection": Selection,
            "crossover": Crossover,
            "mutation": Mutation,
            "elitism": Elitism,
        }
        for name, kind in choices.items():
            value, known = getattr(self, name), get_args(kind)
            if value not in known and not (value is None and name in ("crossover", "mutation")):
                raise StudyError(f'{name} "{value}" is not one of {", ".join(known)}.{did_you_mean(str(value), known)}')
        for name, least in (("population", 4), ("generations", 1)):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or value < least:
                raise StudyError(f"{name} is {value}. Give a whole number of at least {least}.")
        for name in ("crossover_probability", "mutation_probability"):
            value = getattr(self, name)
            if value is not None and not 0 <= value <= 1:
                raise StudyError(f"{name} is {value}. Give a number from 0 to 1.")
        suitable = ("pmx", "vpmx", "matrix") if self.coding == "integer" else ("scattered", "uniform")
        for operator in (self.crossover, self.mutation):
            if operator not in (None, *suitable):
                raise StudyError(
                    f'"{operator}" does not work on {self.coding} coding, which takes {", ".join(suitable)}.'
                )

    def allowed(self, problem: Problem) -> Bools:
        """The candidates that the published exclusions leave."""
        traits = problem.traits
        return np.asarray(~(traits.is_leaf & self.skip_leaves) & ~(traits.is_empty & self.skip_empty_buses))
