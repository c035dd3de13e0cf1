import click

from adpace.cli import options


@click.command("savepoint")
@click.option("--out", required=True, metavar="DIR", help="A new or empty folder.")
@options.kafka(required=True)
@options.topic
@options.run_name
@options.plugins
def command(out: str, kafka: str, topic: str, run_name: str, plugins: tuple[str, ...]) -> None:
    """Save all that a live run needs to go on. It needs no running worker.

    `adpace worker --restore DIR` goes on from it, under any run's name and on any cluster.
    """
    from adpace.operating.savepoint import save_run
    from pacer.model.calendar import to_iso
    from producers.kafka.cluster import Cluster
    from streams.topology import Topology

    saved = save_run(Cluster.at(kafka), Topology(topic, run_name), out, plugins)
    for damage in saved.damage:
        click.echo(f"Warning: {damage}.", err=True)
    click.echo(f"Saved the run as of {to_iso(saved.position.state.bounds[0])} to {out}.")
