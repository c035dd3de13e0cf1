from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options
from adpace.results.terminal import print_summary, progress_bars

if TYPE_CHECKING:
    from adpace.config import Config


@click.command("stream")
@click.argument("log", nargs=-1, required=True)
@options.campaigns
@options.kafka(required=False)
@click.option(
    "--workers", type=click.IntRange(1, 256), default=1, metavar="N", help="Worker processes."
)
@options.replay("one for each worker")
@click.option("--port", type=options.PORT, metavar="N", help="Serve the live page on this port.")
@options.host
@options.run
@options.auctions
def command(
    log: tuple[str, ...],
    campaigns: str,
    port: int | None,
    host: str,
    config: "Config",
    history: str | None,
    out: str | None,
    as_json: bool,
    auctions: bool,
    **how: Any,
) -> None:
    """Run a log through Kafka and Faust. The summary equals that of `simulate`."""
    from adpace.results.run_folder import recording
    from adpace.runs.stream import stream

    with ExitStack() as stack:
        record = stack.enter_context(recording(config, out))
        observers: list[Any] = [record] if out else []
        if auctions:
            how["auctions"] = record.auction_writer()
        if port is not None:
            from adpace.page import Monitor, serve

            observers.append(Monitor())
            click.echo(
                f"Live page: {stack.enter_context(serve(observers[-1], host, port))}", err=True
            )
        how |= {"observers": observers, "progress": stack.enter_context(progress_bars())}
        summary = stream(record.config, list(log), campaigns, history, **how)
        if out:
            record.finish(summary)
    print_summary(summary, as_json)
