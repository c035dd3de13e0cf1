from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options
from adpace.results.terminal import print_summary, progress_bars

if TYPE_CHECKING:
    from adpace.config import Config


@click.command("simulate")
@click.argument("log", nargs=-1, required=True)
@options.campaigns
@options.run
@options.auctions
def command(
    log: tuple[str, ...],
    campaigns: str,
    config: "Config",
    history: str | None,
    out: str | None,
    as_json: bool,
    auctions: bool,
) -> None:
    """Run a log in one process.

    LOG is a file, a folder or glob of parts, or - for standard input.
    """
    from adpace.results.run_folder import recording
    from adpace.runs.simulate import run

    with recording(config, out) as record, progress_bars() as progress:
        observers: list[Any] = [record] if out else []
        observers += [record.auction_writer()] if auctions else []
        summary = run(record.config, list(log), campaigns, history, observers, progress).summary()
        if out:
            record.finish(summary)
    print_summary(summary, as_json)
