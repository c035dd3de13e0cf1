import shlex
from pathlib import Path
from typing import Any

import click


class _Amount(click.ParamType):
    name = "amount"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        above, _, below = str(value).partition("/")
        try:
            amount = float(above) / float(below or 1)
        except (ValueError, ZeroDivisionError):
            amount = 0
        if not 0 < amount <= 1e9:
            self.fail(f"{value!r} is not a number or a fraction above 0, up to 1e9", param, ctx)
        return amount


@click.command("import")
@click.argument("kind", type=click.Choice(["ipinyou", "adwords", "auctionnet"], False))
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--out", required=True, metavar="DIR", help="The folder to write.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["parquet", "csv"]),
    default="parquet",
    show_default=True,
    help="Of the log.",
)
@click.option("--skip-bad-rows", is_flag=True, help="Write bad rows to DIR/bad-rows.csv; go on.")
@click.option("--budget", type=_Amount(), metavar="X", help="ipinyou: the daily budget.")
@click.option(
    "--click-value", type=_Amount(), metavar="X", help="ipinyou lines: the bid is pctr × X."
)
@click.option(
    "--max-bid", type=_Amount(), metavar="X", help="ipinyou lines: the highest bid.  [default: 300]"
)
@click.option(
    "--auctions-per-day",
    type=click.IntRange(1, 10**9),
    metavar="N",
    help="ipinyou lines: the lines in a budget day.  [default: 1000]",
)
def command(
    kind: str, files: tuple[str, ...], out: str, suffix: str, skip_bad_rows: bool, **bidding: Any
) -> None:
    """Convert a public data set to a log and its campaigns.

    \b
    ipinyou     raw impression logs with their click logs, the 27-column
                layout with a header, or `click price pctr` lines
    adwords     a sheet of keyword bids and a file of queries
    auctionnet  period files
    """
    from pacer.errors import InputError
    from producers.importers import adwords, auctionnet, ipinyou
    from producers.importers.folder import write_import
    from producers.readers.formats.sources import expand_all
    from producers.readers.rejects import Rejects
    from producers.readers.settings import ReadSettings

    given = [name for name, value in bidding.items() if value is not None]
    if given and kind != "ipinyou":
        raise InputError(f"--{given[0].replace('_', '-')} is only for ipinyou")
    sources = expand_all(files)
    options = ReadSettings(skip_bad_rows=skip_bad_rows, bad_rows_file=f"{out}/bad-rows.csv")
    with Rejects(options) as rejects:
        if kind == "ipinyou":
            imported = ipinyou.import_ipinyou(sources, options, rejects, ipinyou.Bidding(**bidding))
        elif kind == "adwords":
            imported = adwords.import_adwords(sources, options, rejects)
        else:
            imported = auctionnet.import_auctionnet(sources, options, rejects)
        log, campaigns, settings = map(str, write_import(imported, sources, Path(out), suffix))

    counts = imported.counts + [f"Bad rows skipped: {rejects.count:,}."] * bool(rejects.count)
    size = len(imported.campaigns)
    sections = {
        "Read": counts,
        "Assumed": imported.assumptions,
        "Wrote": [
            f"{log}: {imported.searches:,} searches",
            f"{campaigns}: {size:,} campaign{'s' * (size > 1)}",
            settings,
        ],
        "Run it with": [
            shlex.join(["adpace", "simulate", log, "--campaigns", campaigns, "--config", settings])
        ],
    }
    for title, lines in sections.items():
        click.echo("\n  ".join([title, *lines]))
