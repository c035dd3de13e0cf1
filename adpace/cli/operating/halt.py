import click

from adpace.cli import options


@click.command("halt")
@click.argument("campaigns", nargs=-1, metavar="[CAMPAIGN]...")
@click.option("--all", "everything", is_flag=True, help="Every campaign, and any added later.")
@click.option("--release", is_flag=True, help="Lift the halt. Nothing else does.")
@options.signed
@options.kafka(required=True)
@options.topic
@options.run_name
def command(
    campaigns: tuple[str, ...],
    everything: bool,
    release: bool,
    author: str | None,
    reason: str | None,
    kafka: str,
    topic: str,
    run_name: str,
) -> None:
    """Stop campaigns of a steering run from bidding, at once. It needs no running worker.

    \b
        adpace halt north south --reason "wrong landing page" --kafka ADDR --topic NAME
        adpace halt --all --release --kafka ADDR --topic NAME
    """
    if everything == bool(campaigns):
        raise click.UsageError("Name the campaigns, or give --all.")

    from pacer.errors import InputError
    from producers.kafka.cluster import Cluster
    from streams.changes.authors import Signature
    from streams.rules import halting
    from streams.topology import Topology

    names = None if everything else [*dict.fromkeys(campaigns)]
    if not all(name and name.encode(errors="replace").decode() == name for name in campaigns):
        raise InputError("a campaign's name is empty, or is not UTF-8")
    given = Cluster.at(kafka), Topology(topic, run_name), names, Signature.given(author, reason)
    if release:
        left = halting.release(*given)
        click.echo("Released. They bid again with a worker's next rules.")
        if left.everything or left.exceptions:
            still = "All others" if left.everything else f"{len(left.exceptions):,} others"
            click.echo(f"{still} are still halted.")
        return
    halted = halting.halt(*given)
    click.echo(f"Halted {len(halted):,} campaign{'s' * (len(halted) != 1)}, until --release.")
    if unknown := [name for name in names or () if name not in halted]:
        raise InputError(
            f"the run has had no rules for {', '.join(map(repr, unknown[:10]))}: check the "
            "spelling. The halt is stored all the same, and holds for a campaign of that name"
        )
