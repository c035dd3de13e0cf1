"""What an experiment finds: tables of ours beside theirs, figures, and a verdict on each claim."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from adpace.comparison.grid import HEADINGS, Grid
from adpace.comparison.intervals import Change

FORMAT_VERSION = 1
PERCENT = "{:+z,.2f}%"
TIE = 0.1
"""Percent changes that are closer than this many points show no direction."""


@dataclass(frozen=True)
class Row:
    label: str
    ours: Sequence[float | None]
    theirs: Sequence[float | None] = ()
    margins: Sequence[float | None] = ()
    """Half of each of our 95% intervals."""

    @classmethod
    def of(cls, label: str, changes: Sequence[Change], theirs: Sequence[float] = ()) -> "Row":
        margins = [
            None if each.high is None or each.low is None else (each.high - each.low) / 2
            for each in changes
        ]
        return cls(label, [each.percent for each in changes], theirs, margins)


@dataclass(frozen=True)
class PaperTable:
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    form: str = PERCENT

    def cell(self, label: str, column: str, theirs: bool = False) -> float:
        """Return one figure, or NaN where there is none, so that no claim about it holds."""
        row = next(row for row in self.rows if row.label == label)
        figure = (row.theirs if theirs else row.ours)[self.columns.index(column)]
        return math.nan if figure is None else figure

    def grid(self) -> Grid:
        rows = []
        for row in self.rows:
            cells = [[row.label], *([self._word(figure)] for figure in row.ours)]
            if any(row.margins):
                cells[0].append("  95% interval")
                for cell, margin in zip(cells[1:], row.margins, strict=True):
                    cell.append("" if margin is None else f"±{margin:,.2f}")
            if row.theirs:
                cells[0].append("  the paper")
                for cell, figure in zip(cells[1:], row.theirs, strict=True):
                    cell.append(self._word(figure))
            rows.append(["\n".join(cell) for cell in cells])
        of_metrics = HEADINGS.keys() >= set(self.columns)
        header = ["", *(HEADINGS[column] if of_metrics else column for column in self.columns)]
        return Grid(self.title, header, rows, self.notes)

    def as_json(self) -> dict[str, Any]:
        def named(figures: Sequence[float | None]) -> dict[str, Any] | None:
            known = any(figure is not None for figure in figures)
            return dict(zip(self.columns, figures, strict=True)) if known else None

        rows = [
            {"label": row.label, "ours": dict(zip(self.columns, row.ours, strict=True))}
            | {"margins": named(row.margins), "theirs": named(row.theirs)}
            for row in self.rows
        ]
        return {"title": self.title, "rows": rows, "notes": self.notes}

    def _word(self, figure: float | None) -> str:
        return "n/a" if figure is None or math.isnan(figure) else self.form.format(figure)


@dataclass(frozen=True)
class Line:
    name: str
    x: Any
    y: Any
    dashed: bool = False
    """A reference, such as an ideal or the paper's curve."""


@dataclass(frozen=True)
class Panel:
    title: str
    lines: Sequence[Line]


@dataclass(frozen=True)
class Figure:
    title: str
    x_title: str
    y_title: str
    panels: Sequence[Panel]
    log_axes: str = ""
    """Any of "x" and "y"."""

    def as_json(self) -> dict[str, Any]:
        def points(line: Line) -> dict[str, Any]:
            x, y = (np.array(values, float).tolist() for values in (line.x, line.y))
            return {"name": line.name, "x": x, "y": y}

        panels = [{"title": p.title, "lines": list(map(points, p.lines))} for p in self.panels]
        return {"title": self.title, "x": self.x_title, "y": self.y_title, "panels": panels}


@dataclass(frozen=True)
class Claim:
    claim: str
    theirs: str
    ours: str
    agrees: bool | None
    """In direction. None where this log gives no figure to judge by."""

    @classmethod
    def of(cls, claim: str, theirs: str, ours: str, holds: Any) -> "Claim":
        """Judge a claim. `ours` is worded from figures, so it says nan where one is missing."""
        if "nan" in ours:
            return cls(claim, theirs, "no figure on this log", None)
        return cls(claim, theirs, ours, bool(holds))

    @property
    def verdict(self) -> str:
        return {True: "agrees", False: "differs", None: "unknown"}[self.agrees]


@dataclass(frozen=True)
class Findings:
    title: str
    tables: Mapping[str, PaperTable]
    figures: Mapping[str, Figure]
    claims: Sequence[Claim]
    setup: Mapping[str, Any] = field(default_factory=dict)
    others: Sequence["Findings"] = ()
    """The same experiments on further synthetic markets."""

    @property
    def market(self) -> str | None:
        """The preset's name, or None for a user's log."""
        return self.setup.get("market")

    @property
    def subtitle(self) -> str:
        where = f"the {self.market} synthetic market" if self.market else self.setup["source"]
        return (
            f"On {where}: {self.setup['searches']:,} searches and {self.setup['campaigns']:,} "
            "campaigns. The paper's log is private, so compare directions and not sizes."
        )

    @property
    def places(self) -> list[str]:
        """A heading for each market's claims."""
        names = [each.market for each in (self, *self.others)]
        return [f"The {name} market" if name else "Here" for name in names]

    def side_by_side(self) -> list[tuple[Claim, ...]]:
        """Each claim, as it stands on each market."""
        return list(zip(*(each.claims for each in (self, *self.others)), strict=True))

    @property
    def score(self) -> str:
        counts = (
            f"{sum(bool(claim.agrees) for claim in each.claims)} of {len(each.claims)} on "
            + (f"the {each.market} market" if each.market else each.setup["source"])
            for each in (self, *self.others)
        )
        return f"Claims that hold: {', and '.join(counts)}."

    def as_json(self) -> dict[str, Any]:
        """Return the findings without their figures, whose points would bury the rest."""
        return {
            "format_version": FORMAT_VERSION,
            "title": self.title,
            **self.setup,
            "tables": {key: table.as_json() for key, table in self.tables.items()},
            "claims": [asdict(claim) for claim in self.claims],
            "other_markets": [each.as_json() for each in self.others],
        }


def directions(
    claim: str, table: PaperTable, label: str, columns: Sequence[str], versus: str | None = None
) -> Claim:
    """Judge whether a row's changes have the paper's signs, or its side of another row's."""

    def gaps(theirs: bool) -> list[float]:
        return [
            table.cell(label, column, theirs)
            - (table.cell(versus, column, theirs) if versus else 0)
            for column in columns
        ]

    def words(theirs: bool) -> str:
        return ", ".join(
            f"{HEADINGS[column]} "
            + " against ".join(
                PERCENT.format(table.cell(row, column, theirs)) for row in (label, versus) if row
            )
            for column in columns
        )

    holds = (np.sign(gaps(True)) * gaps(False) > TIE).all()
    return Claim.of(claim, words(True), words(False), holds)
