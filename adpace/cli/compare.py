from typing import TYPE_CHECKING

import click

from adpace.cli import options
from adpace.cli.terminal import progress_bars

if TYPE_CHECKING:
    from adpace.config import Config

jobs = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Runs at a time.  [default: one a core]"
)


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
@jobs
@options.settings
@options.history
@options.output
def command(
    log: tuple[str, ...],
    campaigns: str,
    pacers: tuple[str, ...],
    seeds: int,
    sweep: tuple[str, ...],
    jobs: int | None,
    config: "Config",
    history: str | None,
    out: str | None,
    as_json: bool,
) -> None:
    """Set pacers and settings against a baseline.

    Each runs on LOG under the same seeds, and its percent change against the first comes with a
    paired 95% interval. One pacer alone, with no sweep, is set against `none`.
    """
    from adpace.comparison.arms import sweep_from_flags
    from adpace.comparison.comparing import run
    from adpace.run_folder import summary_json

    swept = sweep_from_flags(sweep)
    with progress_bars() as progress:
        result = run(
            config, list(log), campaigns, pacers, seeds, swept, history, out, jobs, progress
        )
    if as_json:
        click.echo(summary_json(result.summary), nl=False)
    else:
        result.grid().print()
