from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adpace.progress import Progress
from adpace.results.terminal import progress_bars
from pacer.errors import InputError

if TYPE_CHECKING:
    from adpace.runs.paced_market import PacedMarket
    from producers.market import Market


@click.command("generate")
@click.option("--searches", default=1_000_000, show_default=True, metavar="N", help="In all.")
@click.option("--campaigns", default=1_000, show_default=True, metavar="K", help="How many.")
@click.option("--out", required=True, metavar="DIR", help="The folder to write to.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["parquet", "jsonl", "csv"]),
    default="parquet",
    show_default=True,
    help="Of the log.",
)
@click.option("--seed", default=0, show_default=True, metavar="N", help="Which draw of the market.")
@click.option("--days", default=1, show_default=True, metavar="N", help="How many budget days.")
@click.option(
    "--market",
    "preset",
    default="default",
    show_default=True,
    metavar="NAME",
    help="Or tight, in which most budgets run out, or thin, which has few bidders.",
)
@click.option(
    "--weekend",
    default=1.0,
    show_default=True,
    metavar="X",
    help="A Saturday's or Sunday's searches, over a weekday's. The first day is a Monday.",
)
@click.option("--shown-only", is_flag=True, help="Only the ads that were shown, with their prices.")
@click.option(
    "--logged-pacer",
    metavar="NAME",
    help="Make the log under this pacer, and write what it did to DIR/pacing.FORMAT.",
)
def command(
    searches: int,
    campaigns: int,
    out: str,
    suffix: str,
    seed: int,
    days: int,
    preset: str,
    weekend: float,
    shown_only: bool,
    logged_pacer: str | None,
) -> None:
    """Write a synthetic log and its campaigns.

    The files are DIR/searches.FORMAT and DIR/campaigns.csv. Without --logged-pacer the same flags
    give the same traffic with every candidate, on which a paced log's answers can be checked.
    """
    from producers.market import Market
    from producers.writers import write_campaigns, write_log, write_pacing

    market = Market(searches, campaigns, seed, days, preset=preset, weekend=weekend)
    if weekend != 1 and days < 6:
        click.echo("Warning: --weekend needs --days 6 or more, as day 1 is a Monday", err=True)
    log, sheet = Path(out, f"searches.{suffix}"), Path(out, "campaigns.csv")
    if log.parent.exists() and not log.parent.is_dir():
        raise InputError(f"cannot write to the folder {out}: it is a file")

    with progress_bars() as progress:
        paced = _under(logged_pacer, market, progress) if logged_pacer else None

        def batches() -> Iterator[Any]:
            done = 0
            for batch in (paced or market).batches(shown_only):
                yield batch
                done += len(batch)
                progress("Generating", done, searches)

        write_log(batches(), log)
    write_campaigns(market.campaigns(), sheet)
    click.echo(f"Wrote {searches:,} searches to {log} and {campaigns:,} campaigns to {sheet}")
    if paced is not None:
        write_pacing(paced.record(), record := Path(out, f"pacing.{suffix}"))
        click.echo(f"Give --pacing {record} with it, which has what {logged_pacer} did")


def _under(pacer: str, market: "Market", progress: Progress) -> "PacedMarket":
    from adpace.config import configure
    from adpace.inputs import spool
    from adpace.runs.paced_market import PacedMarket
    from producers.log.batch import Chunk

    config = configure({"pacer": pacer})
    return PacedMarket(config, spool(map(Chunk, market.batches()), progress), market.campaigns())
