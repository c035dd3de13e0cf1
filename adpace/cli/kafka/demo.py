import math
import signal
import sys
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options
from adpace.results.terminal import print_summary, progress_bars

if TYPE_CHECKING:
    from adpace.config import Config


@click.command("demo")
@click.option("--searches", default=1_000_000, show_default=True, metavar="N", help="In the day.")
@click.option("--campaigns", default=1_000, show_default=True, metavar="N", help="How many.")
@click.option(
    "--market",
    "preset",
    default="tight",
    show_default=True,
    metavar="NAME",
    help="Or default, with looser budgets, or thin, with few bidders.",
)
@click.option(
    "--port",
    type=options.PORT,
    default=0,
    metavar="N",
    help="Of the live page.  [default: any free port]",
)
@options.kafka(required=False)
@click.option(
    "--workers", type=click.IntRange(1, 256), default=1, metavar="N", help="Worker processes."
)
@click.option(
    "--speed",
    type=click.FloatRange(0, min_open=True),
    metavar="X",
    help="A multiple of real time.  [default: as fast as possible]",
)
@options.pacer
@options.settings_over({"pacer": "auto"})
@options.history
@options.output
def command(
    searches: int,
    campaigns: int,
    preset: str,
    port: int,
    config: "Config",
    out: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Watch a synthetic day go through Kafka, on a live page.

    The pacer is auto, unless another is given. At a terminal, the page stays up until Ctrl-C.
    """
    from adpace.page import Monitor, serve
    from adpace.results.run_folder import recording
    from adpace.runs.demo import Demo
    from adpace.runs.join import check_streamable
    from producers.market import Market
    from producers.market.presets import preset_named
    from streams.processes.children import interrupt_on_termination

    if math.isnan(how["speed"] or 0):
        raise click.BadParameter("it is not a number", param_hint="--speed")
    check_streamable(config)
    market, monitor = Market(searches, campaigns, config.settings.seed, preset=preset), Monitor()
    monitor.market = preset
    # Output that is piped or saved has a reader that waits for the end.
    watched = sys.stdout.isatty() and sys.stderr.isatty()
    with ExitStack() as stack:
        stack.enter_context(interrupt_on_termination())
        record = stack.enter_context(recording(config, out))
        address = stack.enter_context(serve(monitor, port=port))
        click.echo(f"Live page: {address}", err=True)
        about = f"The made-up {preset!r} market ({preset_named(preset).summary})"
        click.echo(f"{about}, under the pacer {config.settings.pacer}.", err=True)
        with progress_bars() as progress:
            demo = Demo(record.config, market, watched=watched, **how)
            summary = demo.run(monitor, [record] if out else [], progress)
        if out:
            record.finish(summary)
        print_summary(summary, as_json)
        if watched:
            with suppress(KeyboardInterrupt):
                click.echo(f"\nThe page stays up at {address} until Ctrl-C.", err=True)
                while True:
                    signal.pause()
