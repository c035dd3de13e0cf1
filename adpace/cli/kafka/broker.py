"""`adpace broker`: a local Kafka, until stopped."""

import signal
import time
from contextlib import suppress

import click


@click.command("broker")
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    metavar="N",
    help="Listen on this loopback port. By default, on any free one.",
)
def command(port: int | None) -> None:
    """Run a local Kafka broker until stopped.

    Prints the broker's address once it is ready. Ctrl-C or SIGTERM stops it and deletes its data.
    """
    from streams.broker import local_broker

    # A script's `adpace broker &` starts with SIGINT ignored, and should still be stoppable by it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(KeyboardInterrupt), local_broker(port) as broker:
        click.echo(broker.address)
        click.echo("Kafka is ready. Ctrl-C stops it and deletes its data.", err=True)
        while True:
            time.sleep(0.5)
            broker.require_running()
