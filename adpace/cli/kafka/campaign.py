from contextlib import closing

import click

from adpace.cli import options


@click.command("campaign")
@click.argument("name")
@click.argument("fields", nargs=-1, metavar="[FIELD=VALUE]...")
@click.option("--pause/--resume", "paused", default=None, help="Stop it bidding, or let it again.")
@options.kafka(required=True)
@options.topic
@options.run_name
@click.option("--plugin", "plugins", multiple=True, metavar="NAME", help="A pacer of your own.")
def command(
    name: str,
    fields: tuple[str, ...],
    paused: bool | None,
    kafka: str,
    topic: str,
    run_name: str,
    plugins: tuple[str, ...],
) -> None:
    """Add or change a campaign of a running run, from the next window on.

    FIELD is a column of the campaigns file, with money in that file's unit. An empty VALUE
    restores its default. With nothing to change, the campaign is only shown.

    \b
        adpace campaign north budget=250 --kafka ADDR --topic NAME
    """
    import orjson

    from adpace.config import configure
    from adpace.runs.join import join_run
    from pacer.calendar import to_iso
    from pacer.errors import InputError
    from producers.kafka.cluster import Cluster
    from producers.kafka.topics import naming_failures
    from streams.state.setup import find_setup
    from streams.topology import Topology

    cells: dict[str, object] = {} if paused is None else {"paused": paused}
    for pair in fields:
        key, equals, value = pair.partition("=")
        if not equals or key == "campaign":
            raise InputError(f"{pair!r} is not FIELD=VALUE, such as budget=250")
        cells[key] = value
    topology, cluster = Topology(topic, run_name), Cluster.at(kafka)
    cluster.check()
    if find_setup(cluster, topology) is None:
        raise InputError(
            f"the topic {topic!r} has no run {run_name!r}. A worker begins one at its first search"
        )
    change_log = join_run(cluster, topology, configure({"plugins": plugins}), None)
    message = orjson.dumps({"format_version": 1, "campaign": name} | cells)
    row = change_log.changed_row(message).model_dump(exclude_none=True)
    if cells:
        with naming_failures(cluster, "send the change"), closing(cluster.producer()) as producer:
            producer.send(topology["changes"], message, partition=0).get()
        if row["campaign"] not in change_log.latest:
            click.echo(f"The run had no campaign {row['campaign']!r}, so it is added.", err=True)
    click.echo(
        orjson.dumps(row | {key: to_iso(row[key]) for key in ("start", "end") if key in row})
    )
