"""A table of worded figures, for a terminal, a notebook or a page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from pacer.reports.metrics import METRICS

HEADINGS = {name: metric.heading for name, metric in METRICS.items() if metric.heading}
_SHORTEST_LABEL = 14


@dataclass(frozen=True)
class Grid:
    """Each row starts with its label. A cell is a figure, and may have a second line about it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def html(self) -> str:
        def cell(tag: str, column: int, text: str) -> str:
            first, *rest = map(escape, text.split("\n"))
            below = "".join(f'<br><small style="opacity:.7">{line}</small>' for line in rest)
            side = "right" if column else "left"
            return f'<{tag} style="text-align:{side}">{first}{below}</{tag}>'

        def line(tag: str, row: Sequence[str]) -> str:
            return f"<tr>{''.join(cell(tag, *each) for each in enumerate(row))}</tr>"

        return (
            f"<table><caption>{escape(self.title)}</caption><thead>{line('th', self.header)}"
            f"</thead><tbody>{''.join(line('td', row) for row in self.rows)}</tbody></table>"
            + "".join(f"<p><small>{escape(note)}</small></p>" for note in self.notes)
        )

    def text(self) -> str:
        from io import StringIO

        page = StringIO()
        self.print(page)
        return page.getvalue()

    def print(self, file: Any = None) -> None:
        from rich import box
        from rich.console import Console
        from rich.table import Table
        from rich.text import Text

        def cell(text: str) -> Text:
            first, newline, rest = text.partition("\n")
            return Text.assemble(first, (newline + rest, "dim"))

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 0))
        table.add_column(Text(self.header[0]), overflow="fold")
        for heading in self.header[1:]:
            table.add_column(Text(heading), justify="right", no_wrap=True)
        for row in self.rows:
            table.add_row(*map(cell, row))

        widths = [
            1 + max(len(line) for text in column for line in text.split("\n"))
            for column in zip(self.header, *self.rows, strict=True)
        ]
        console = Console(file=file, highlight=False)
        if sum(widths) + len(widths) <= console.width:
            table.padding = (0, 0, 0, 1)
        console.print(Text(self.title, "bold"))
        # Only labels may fold. A figure that is cut short would mislead.
        label = _SHORTEST_LABEL if console.is_terminal else min(widths[0], 72)
        wide = Console(file=file, width=max(console.width, label + sum(widths[1:])))
        wide.print(table)
        for note in self.notes:
            console.print(Text(note, "dim"))


def percent(change: float | None) -> str:
    return "n/a" if change is None else f"{change:+z,.2f}%"


def level_cell(metric: str, mean: float | None) -> str:
    if mean is None:
        return "n/a"
    if metric == "clicks" and mean < 100 and mean % 1:
        return f"{mean:.2f}"
    if METRICS[metric].unit == "share":
        return format(mean, METRICS[metric].form)
    return format(mean, ",.0f" if METRICS[metric].unit == "count" or mean >= 1000 else "#.4g")


def change_cell(metric: Mapping[str, Any], varies: bool) -> str:
    if metric["low"] is None or not varies:
        return percent(metric["change"])
    return f"{percent(metric['change'])}\n±{metric['high'] - metric['change']:,.2f}"


def printable(label: str) -> str:
    """A user's text on one line, with nothing in it that a terminal would obey."""
    return label if label.isprintable() else repr(label)
