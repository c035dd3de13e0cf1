import click

from adpace.cli import options


@click.command("settings")
@click.argument("pairs", nargs=-1, metavar="[KEY=VALUE]...")
@options.signed
@options.kafka(required=True)
@options.topic
@options.run_name
@options.plugins
def command(
    pairs: tuple[str, ...],
    reason: str | None,
    author: str | None,
    kafka: str,
    topic: str,
    run_name: str,
    plugins: tuple[str, ...],
) -> None:
    """Show a live run's settings, or change them in place.

    The pacer, a pacer's own settings and grace_seconds can change, from the next window on. The
    run keeps its topics, its ledger, and the duals that the new pacer has too.

    \b
        adpace settings pacer=auto grace_seconds=20 --kafka ADDR --topic NAME
    """
    import tomli_w

    from adpace.config import flatten, from_flags
    from adpace.operating.change import RunChanger

    fields = dict(flatten(from_flags(pairs)))
    settings = RunChanger(kafka, topic, run_name, plugins, author, reason).change_settings(fields)
    click.echo(tomli_w.dumps(settings), nl=False)
