from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options

if TYPE_CHECKING:
    from adpace.config import Config

ROLES = ("auction", "pacing", "sink")


@click.command("worker")
@options.kafka(required=True)
@click.option(
    "--topic",
    "topics",
    required=True,
    multiple=True,
    metavar="NAME",
    help="Of searches or events. Repeat it for several: the run is named after the first.",
)
@options.schema_registry
@click.option("--campaigns", metavar="FILE", help="The campaigns. Needed to start a run.")
@click.option(
    "--role",
    "roles",
    type=click.Choice(ROLES),
    multiple=True,
    default=ROLES,
    help="An agent to run. Repeat it for several.  [default: all three]",
)
@options.run_name
@click.option(
    "--from",
    "since",
    metavar="WHEN",
    help="Where a new run on a live topic starts: earliest (the default), latest or a time. "
    "With --restore: the first day to bill afresh.",
)
@click.option(
    "--restore", metavar="DIR", help="Start the run from this savepoint, unless it has begun."
)
@click.option(
    "--port",
    type=options.PORT,
    metavar="N",
    help="The sink's page, which then stays up after a replay.  [default: any free port]",
)
@options.host
@click.option("--managed", is_flag=True, hidden=True, help="Started by `stream`, which reports.")
@click.option("--explain", is_flag=True, hidden=True, help="That `stream` has a folder or a page.")
@options.run
def command(config: "Config", **flags: Any) -> None:
    """Run the Faust agents on a replayed or a live topic. Start more workers to scale out.

    It prints the summary at a replay's end, or the summary so far on Ctrl-C or SIGTERM.
    """
    from adpace.runs.worker import Job, run_worker

    run_worker(config, Job(**flags))
