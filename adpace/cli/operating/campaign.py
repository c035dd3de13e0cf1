from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from adpace.cli import options

if TYPE_CHECKING:
    from adpace.operating.change import Difference, RunChanger

_LISTED = 50


@click.command("campaign")
@click.argument("name", required=False)
@click.argument("fields", nargs=-1, metavar="[FIELD=VALUE]...")
@click.option("--pause/--resume", "paused", default=None, help="Stop it bidding, or let it again.")
@click.option("--sync", metavar="FILE", help="Make all the campaigns equal this sheet.")
@click.option("--dry-run", is_flag=True, help="With --sync: list the changes, and make none.")
@click.option(
    "--max-change",
    type=click.FloatRange(0, 100),
    metavar="PERCENT",
    help="With --sync: refuse to stop more of the running campaigns, or take more of their budget.",
)
@options.signed
@options.kafka(required=True)
@options.topic
@options.run_name
@options.plugins
def command(
    name: str | None,
    fields: tuple[str, ...],
    paused: bool | None,
    sync: str | None,
    dry_run: bool,
    max_change: float | None,
    reason: str | None,
    author: str | None,
    kafka: str,
    topic: str,
    run_name: str,
    plugins: tuple[str, ...],
) -> None:
    """Add or change campaigns of a running run, from the next window on.

    FIELD is a column of the campaigns file, with money in that file's unit. An empty VALUE
    restores its default. With nothing to change, the campaign is only shown. --sync makes all of
    its changes or none, and pauses the campaigns that the sheet lacks.

    \b
        adpace campaign north budget=250 --kafka ADDR --topic NAME
        adpace campaign --sync campaigns.csv --kafka ADDR --topic NAME
    """
    if (name is None) == (sync is None) or (sync and paused is not None):
        raise click.UsageError("Give either a campaign's NAME with its changes, or --sync FILE.")
    if (dry_run or max_change is not None) and not sync:
        raise click.UsageError("--dry-run and --max-change go with --sync.")

    from adpace.operating.change import RunChanger
    from pacer.errors import InputError

    cells: dict[str, object] = {} if paused is None else {"paused": paused}
    for pair in fields:
        key, equals, value = pair.partition("=")
        if not equals or key == "campaign":
            raise InputError(f"{pair!r} is not FIELD=VALUE, such as budget=250")
        cells[key] = value
    changer = RunChanger(kafka, topic, run_name, plugins, author, reason)
    if name is not None:
        _change_one(changer, name, cells)
    elif sync is not None:
        differences, effect = changer.sync(sync, dry_run, max_change)
        click.echo("\n".join(_lines(differences, dry_run)))
        if effect.paused or effect.cut:
            click.echo(effect, err=True)


def _change_one(changer: "RunChanger", name: str, cells: dict[str, object]) -> None:
    import orjson

    from streams.savepoints.history import shown

    row, *others = changer.change_campaign(name, cells)
    if row.campaign not in changer.change_log.latest.rows:
        click.echo(f"The run had no campaign {row.campaign!r}, so it is added.", err=True)
    if others:
        click.echo(f"It changes for the {len(others):,} others in its budget_group too.", err=True)
    if changer.is_halted(row.campaign):
        click.echo("It is halted, until `adpace halt --release`.", err=True)
    fields = {key: shown(row, key) for key in row.model_dump(exclude_none=True)}
    click.echo(orjson.dumps(fields | {"spent_today": changer.spent_today(row.campaign)}))


def _lines(differences: list["Difference"], dry_run: bool) -> Iterator[str]:
    for each in differences[: None if dry_run else _LISTED]:
        cells = (
            f"{key} {now!r}" if each.added else f"{key} {before!r} -> {now!r}"
            for key, (before, now) in each.fields.items()
        )
        yield f"{'+' if each.added else '~'} {each.campaign!r}: {', '.join(cells)}"
    if not dry_run and len(differences) > _LISTED:
        yield f"and {len(differences) - _LISTED:,} more"
    added = sum(each.added for each in differences)
    paused = sum(each.fields.get("paused") == (False, True) for each in differences)
    counts = f"{added:,} added, {len(differences) - added - paused:,} changed, {paused:,} paused."
    if not differences:
        yield "The run's campaigns already equal the sheet."
    else:
        yield f"{counts} {'Nothing was sent.' if dry_run else 'They hold from the next window on.'}"
