import json
import os
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options
from adpace.results.terminal import progress_bars

if TYPE_CHECKING:
    from adpace.config import Config

jobs = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Runs at a time.  [default: one a core]"
)


def _pacers_as_plugins(command: options.Command) -> options.Command:
    """Adds the user's own pacers to `plugins`, so that the settings may hold a table for each."""

    @wraps(command)
    def listed(pairs: tuple[str, ...], **flags: Any) -> Any:
        from adpace.config import PREFIX, configure, from_environment, from_file, from_flags

        variable = f"{PREFIX}PLUGINS"
        environment = from_environment({variable: os.environ.get(variable, "")})
        given = from_file(flags["file"]) | environment | from_flags(pairs)
        known = configure({"plugins": given.get("plugins", ())})
        if own := [name for name in flags["pacers"] if name not in known.pacers]:
            plugins = json.dumps([*known.settings.plugins, *own], ensure_ascii=False)
            pairs = (*pairs, f"plugins={plugins}")
        return command(pairs=pairs, **flags)

    return listed


@click.command("compare")
@click.argument("log", nargs=-1, required=True)
@options.campaigns
@click.option(
    "--pacer",
    "pacers",
    multiple=True,
    metavar="NAME",
    help="Repeat it for each pacer. The first is the baseline.",
)
@click.option(
    "--seeds",
    type=click.IntRange(1),
    default=5,
    show_default=True,
    metavar="N",
    help="Runs of each pacer, from --seed on.",
)
@click.option(
    "--sweep", multiple=True, metavar="KEY=A,B,C", help="Try each value. Several sweeps multiply."
)
@click.option(
    "--by",
    metavar="COLUMN",
    help="Group the campaigns by a column of their sheet, or by the size of their budget.",
)
@jobs
@_pacers_as_plugins
@options.settings
@options.history
@options.output
def command(
    log: tuple[str, ...],
    campaigns: str,
    pacers: tuple[str, ...],
    seeds: int,
    sweep: tuple[str, ...],
    by: str | None,
    jobs: int | None,
    config: "Config",
    history: str | None,
    out: str | None,
    as_json: bool,
) -> None:
    """Set pacers and settings against a baseline.

    Each runs on LOG under the same seeds, and its percent change against the first comes with a
    paired 95% interval. One pacer alone, with no sweep, is set against `none`, or against `logged`
    if the log has a record of its own pacer.
    """
    from adpace.comparison.arms import sweep_from_flags
    from adpace.comparison.comparing import run
    from adpace.results.run_folder import summary_json

    swept = sweep_from_flags(sweep)
    with progress_bars() as progress:
        result = run(
            config, list(log), campaigns, pacers, seeds, swept, history, out, jobs, progress, by
        )
    if as_json:
        click.echo(summary_json(result.summary), nl=False)
    else:
        for grid in result.grids():
            grid.print()
            click.echo()
        click.echo("\n".join(result.closing_lines()))
