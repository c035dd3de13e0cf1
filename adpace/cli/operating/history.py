from collections.abc import Iterator
from typing import Any

import click

from adpace.cli import options

_FORMAT_VERSION = 1
_LISTED = 10


@click.command("history")
@click.argument("campaign", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print it all as one JSON object.")
@options.kafka(required=True)
@options.topic
@options.run_name
@options.plugins
def command(
    campaign: str | None,
    as_json: bool,
    kafka: str,
    topic: str,
    run_name: str,
    plugins: tuple[str, ...],
) -> None:
    """List a run's changes and halts, or one campaign's: when, by whom, and why."""
    import orjson

    from adpace.config import configure
    from adpace.runs.join import check_pacers, find_run
    from pacer.errors import InputError
    from producers.kafka.cluster import Cluster
    from streams.savepoints.history import read_history
    from streams.topology import Topology

    cluster, topology = Cluster.at(kafka), Topology(topic, run_name)
    setup, config = find_run(cluster, topology), configure({"plugins": plugins})
    check_pacers(setup, config)
    entries = read_history(cluster, topology, setup, config.pacers)
    if campaign is not None:
        first = {row["campaign"] for row in orjson.loads(setup.campaigns)}
        if campaign not in first.union(*(entry["campaigns"] for entry in entries)):
            raise InputError(f"the run has no campaign {campaign!r}")
        entries = [
            entry | {"campaigns": {campaign: entry["campaigns"].get(campaign, {})}}
            for entry in entries
            if entry["all"] or campaign in entry["campaigns"]
        ]
    if as_json:
        whole = {"format_version": _FORMAT_VERSION, "changes": entries}
        click.echo(orjson.dumps(whole, option=orjson.OPT_INDENT_2))
    else:
        click.echo("\n".join(line for it in entries for line in _lines(it)) or "No changes.")


def _lines(entry: dict[str, Any]) -> Iterator[str]:
    who = f" by {entry['author']!r}" if entry["author"] else ""
    why = f": {entry['reason']!r}" if entry["reason"] else ""
    yield f"{entry['time'][:19]}Z {entry['action']}{' of all' * entry['all']}{who}{why}"
    for name, fields in [*entry["campaigns"].items()][:_LISTED]:
        yield f"  {name!r}{': ' * bool(fields)}{_moves(fields)}"
    if (more := len(entry["campaigns"]) - _LISTED) > 0:
        yield f"  and {more:,} more"
    if entry["settings"]:
        yield f"  {_moves(entry['settings'])}"
    if entry["error"]:
        yield f"  {entry['error']!r}"


def _moves(fields: dict[str, list[Any]]) -> str:
    return ", ".join(f"{key} {before!r} -> {now!r}" for key, (before, now) in fields.items())
