"""What the commands show: progress on standard error, and a summary on standard output."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from adpace.progress import Progress, silent
from adpace.results.figures import headline_rows, largest_campaigns


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Show a bar for each step, at a terminal. Elsewhere they would only fill a log."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (*bars.Progress.get_default_columns()[:3], bars.TimeElapsedColumn())
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        steps: dict[str, Any] = {}

        def show(step: str, done: float, total: float | None) -> None:
            if step not in steps:
                steps[step] = display.add_task(step, total=total)
            display.update(steps[step], completed=done, total=total)

        yield show


def print_summary(summary: dict[str, Any], as_json: bool) -> None:
    from adpace.results.run_folder import summary_json, versioned

    if as_json:
        click.echo(summary_json(versioned(summary)), nl=False)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    *rows, (_, digest) = headline_rows(summary)
    totals = Table(box=None, show_header=False, pad_edge=False)
    totals.add_column()
    totals.add_column(justify="right", style="bold")
    for row in rows:
        totals.add_row(*row)

    (first, *titles), campaigns = largest_campaigns(summary, summary["days"])
    largest = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    largest.add_column(first, overflow="fold")
    for title in titles:
        largest.add_column(title.replace(" a day", "\na day"), justify="right", no_wrap=True)
    for name, *cells in campaigns:
        largest.add_row(Text(name if name.isprintable() else repr(name)), *cells)

    console = Console(highlight=False)
    console.print(largest)
    if (more := len(summary["campaigns"]) - len(campaigns)) > 0:
        console.print(f"and {more:,} that spent less (--json lists all)", style="dim")
    console.print("", totals)
    console.print(f"Digest {digest}", soft_wrap=True)
