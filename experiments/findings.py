"""What a study returns, and its Markdown."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Spread:
    """One figure over several seeds."""

    median: float
    least: float
    most: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Spread":
        ordered = sorted(values)
        return cls(median(ordered), ordered[0], ordered[-1])


@dataclass(frozen=True)
class Table:
    caption: str
    rows: Sequence[Row]  # each with the same columns

    def markdown(self) -> str:
        lines = [list(self.rows[0]), ["---"] * len(self.rows[0]), *(map(_cell, row.values()) for row in self.rows)]
        return f"{self.caption}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: Mapping[str, Sequence[tuple[float, float]]]
    joined: bool = True
    log_y: bool = False


@dataclass(frozen=True)
class Findings:
    tables: Sequence[Table]
    charts: Sequence[Chart] = ()

    def markdown(self, title: str) -> str:
        return "\n".join([f"## {title}\n", *(table.markdown() for table in self.tables)])


def _cell(value: Any) -> str:
    """Three significant digits. A spread is its median, with its range in brackets."""
    if isinstance(value, Spread):
        middle, least, most = map(_cell, (value.median, value.least, value.most))
        return middle if least == most else f"{middle} ({least} to {most})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return "never" if math.isinf(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
