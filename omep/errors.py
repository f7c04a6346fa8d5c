"""The errors that omep raises for bad input. Each message gives the place, the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class OmepError(Exception):
    """The base of every error that omep raises on purpose."""


class GridError(OmepError):
    """A grid cannot be read, or its data cannot describe a working grid."""


class PowerFlowError(GridError):
    """A grid has no power-flow solution."""


class StudyError(OmepError, ValueError):
    """An option of a study is wrong: an unknown bus, a negative target, a contradiction."""


class MissingExtraError(OmepError, ImportError):
    """A file format needs a package that is not installed."""

    @classmethod
    def naming(cls, purpose: str, extra: str) -> "MissingExtraError":
        return cls(
            f"{purpose} needs omep's {extra} extra. Install it from omep's source folder with: "
            f'pip install ".[{extra}]"'
        )


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with its leading space, that suggests the nearest known word; empty if none is near."""
    spellings = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(word.casefold(), spellings, n=1)
    return f' Did you mean "{spellings[nearest[0]]}"?' if nearest else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The items joined by commas, cut short for a message: "3, 7, 9 and 12 more"."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    return shown if len(words) <= most else f"{shown} and {len(words) - most} more"


def counted(count: int, singular: str, plural: str = "") -> str:
    """A count with its noun: "1 bus", "2,940 buses"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"
