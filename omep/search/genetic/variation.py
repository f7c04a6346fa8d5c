"""Crossover and mutation. Like DEAP's operators, they draw from the `random` module and change lists in place.

Integer chromosomes are subsets: distinct numbers from a larger pool. DEAP's `cxPartialyMatched` needs permutations.
"""

import math
import random
from collections.abc import Iterator

from deap import tools

Genes = list[int]


def matched_child(donor: Genes, other: Genes, donor_start: int, start: int, length: int) -> Genes:
    """`other`, with a stretch of `donor` put in at `start`. A gene that would repeat becomes the displaced one."""
    stretch = donor[donor_start : donor_start + length]
    displaced = dict(zip(stretch, other[start : start + length], strict=True))

    def legal(gene: int) -> int:
        while gene in displaced:
            gene = displaced[gene]
        return gene

    return [*map(legal, other[:start]), *stretch, *map(legal, other[start + length :])]


def pmx(first: Genes, second: Genes) -> None:
    """Partially matched crossover: exchange a stretch at the same place."""
    start, stop = sorted(random.sample(range(len(first) + 1), 2))
    _exchange(first, second, start, start, stop - start)


def vpmx(first: Genes, second: Genes) -> None:
    """Deep and Mebrahtu's variant: each parent gives a stretch of the same length, from a place of its own."""
    length = random.randint(1, len(first))
    places = len(first) - length + 1
    _exchange(first, second, random.randrange(places), random.randrange(places), length)


def scattered(first: Genes, second: Genes) -> None:
    """Each bit comes from either parent with equal chance."""
    tools.cxUniform(first, second, 0.5)


def matrix_mutation(genes: Genes, pool: int, probability: float) -> None:
    """Each gene, with this probability, becomes a number from the pool that the chromosome does not hold."""
    if len(genes) < pool:
        for position in _hits(len(genes), probability):
            new = random.randrange(pool)
            while new in genes:
                new = random.randrange(pool)
            genes[position] = new


def uniform_mutation(genes: Genes, pool: int, probability: float) -> None:
    """Each bit flips with this probability."""
    for position in _hits(len(genes), probability):
        genes[position] ^= 1


def _exchange(first: Genes, second: Genes, first_start: int, second_start: int, length: int) -> None:
    first[:], second[:] = (
        matched_child(first, second, first_start, second_start, length),
        matched_child(second, first, second_start, first_start, length),
    )


def _hits(length: int, probability: float) -> Iterator[int]:
    """Each position with this probability. Drawing the gaps takes one random number a hit, not one a position."""
    if probability >= 1.0:
        yield from range(length)
    elif probability > 0.0:
        position, rate = -1, -math.log1p(-probability)
        while (position := position + 1 + int(random.expovariate(rate))) < length:
            yield position
