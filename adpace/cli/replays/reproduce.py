from typing import TYPE_CHECKING

import click

from adpace.cli import options
from adpace.cli.replays.compare import jobs
from adpace.results.terminal import progress_bars
from pacer.errors import InputError

if TYPE_CHECKING:
    from adpace.config import Config
    from adpace.papers.findings import Findings


@click.command("reproduce")
@click.argument("paper", type=click.Choice(["roi", "test-bed", "field-guide"]))
@click.argument("log", nargs=-1)
@click.option(
    "--campaigns",
    metavar="FILE|K",
    help="With LOG, its campaigns file. Without, how many the synthetic market has.",
)
@click.option(
    "--searches",
    type=int,
    metavar="N",
    help="In the synthetic market.  [default: 1000000 for test-bed, else 400000]",
)
@click.option(
    "--market",
    "presets",
    multiple=True,
    metavar="NAME",
    help="A synthetic market to run on. Repeat it for several.  [default: default, tight]",
)
@click.option(
    "--seeds",
    type=click.IntRange(1),
    metavar="N",
    help="Runs of each row.  [default: 5 for test-bed, else 1]",
)
@jobs
@options.settings
@options.history
@options.output
def command(
    paper: str,
    log: tuple[str, ...],
    campaigns: str | None,
    searches: int | None,
    presets: tuple[str, ...],
    seeds: int | None,
    jobs: int | None,
    config: "Config",
    history: str | None,
    out: str | None,
    as_json: bool,
) -> None:
    """Run a paper's experiments, and show ours beside theirs.

    They run on LOG, or without one on the synthetic markets that --market and --seed pick. With
    --out, the tables and figures go to DIR/PAPER.html and DIR/PAPER.json, and those of a further
    market to DIR/PAPER-MARKET.html and .json.
    """
    if log and searches is not None:
        raise InputError("--searches sizes the synthetic market, so it cannot go with a log")
    if log and presets:
        raise InputError("--market picks a synthetic market, so it cannot go with a log")
    if log and campaigns is None:
        raise InputError("a log needs its campaigns: give --campaigns FILE")
    if not log and campaigns is not None and not campaigns.isdecimal():
        raise InputError(f"--campaigns {campaigns} is not a count. A campaigns file needs its LOG.")

    from adpace.papers.reproducing import reproduce, stems, synthetic_markets
    from adpace.results.run_folder import summary_json

    count = None if log or campaigns is None else int(campaigns)
    seed = config.settings.seed
    logs = [list(log)] if log else synthetic_markets(paper, presets, searches, count, seed)
    with progress_bars() as progress:
        findings = reproduce(paper, config, logs, campaigns, history, seeds, out, jobs, progress)
    if as_json:
        click.echo(summary_json(findings.as_json()), nl=False)
    else:
        _print(findings)
    if out:
        pages = " and ".join(f"{stem}.html" for stem in stems(findings, out))
        click.echo(f"The figures are in {pages}", err=True)
    else:
        click.echo("Add --out DIR for the figures.", err=True)


def _print(findings: "Findings") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False)
    console.print(Text(findings.title, "bold"))
    for market in (findings, *findings.others):
        console.print(Text(market.subtitle), "", sep="\n")
        for table in market.tables.values():
            table.grid().print()
            console.print()
    claims = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, show_lines=True)
    for heading in ("Claim", "The paper", *findings.places):
        claims.add_column(heading, overflow="fold")
    for row in findings.side_by_side():
        cells = (
            Text.assemble((each.verdict, "" if each.agrees else "bold"), "\n", each.ours)
            for each in row
        )
        claims.add_row(Text(row[0].claim), Text(row[0].theirs), *cells)
    console.print(claims, Text(findings.score), sep="\n")
