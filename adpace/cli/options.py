"""The flags that several commands share."""

import os
from collections.abc import Callable
from functools import reduce, wraps
from typing import Any

import click

from adpace.cli import startup

Command = Callable[..., Any]


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), options[::-1], command)


campaigns = click.option(
    "--campaigns", required=True, metavar="FILE", help="The campaigns and their budgets."
)
pacer = click.option("--pacer", metavar="NAME", help="A pacer's name, or my_module:MyPacer.")
history = click.option(
    "--history", metavar="LOG", help="An earlier log, for target curves and forecasts."
)
output = _together(
    click.option("--out", metavar="DIR", help="Write the results to this folder."),
    click.option("--json", "as_json", is_flag=True, help="Print the results as one JSON object."),
)
auctions = click.option(
    "--auctions", is_flag=True, help="Also write each ad shown to auctions.parquet in --out."
)
_SETTINGS = _together(
    click.option("--seed", type=int, metavar="N", help="The seed of all random draws."),
    click.option("--config", "file", metavar="FILE", help="A TOML file of settings."),
    click.option("--set", "pairs", multiple=True, metavar="KEY=VALUE", help="Set one setting."),
    click.option(
        "--skip-bad-rows", is_flag=True, help="Count bad rows and write them to a file; go on."
    ),
    click.option("--keywords", metavar="FILE", help="A keyword sheet, for a log of queries."),
    click.option("--pacing", metavar="FILE", help="A table of what the log's own pacer did."),
    click.option("--clicks", metavar="FILE", help="A table of the log's clicks, by impression_id."),
)


def settings(command: Command, defaults: dict[str, Any] | None = None) -> Command:
    """Adds the flags that make settings, and passes the command their result as `config`.

    That takes in `--pacer` too, if the command has the `pacer` option of this module.
    """

    @wraps(command)
    def configured(
        seed: int | None,
        file: str | None,
        pairs: tuple[str, ...],
        skip_bad_rows: bool,
        keywords: str | None,
        pacing: str | None,
        clicks: str | None,
        pacer: str | None = None,
        **others: Any,
    ) -> Any:
        from adpace.config import configure, from_environment, from_file, from_flags

        named = {"seed": seed, "pacer": pacer, "input.keywords": keywords, "input.pacing": pacing}
        named |= {"input.clicks": clicks, "input.skip_bad_rows": skip_bad_rows or None}
        flags = from_flags(pairs) | {k: value for k, value in named.items() if value is not None}
        config = configure(defaults or {}, from_file(file), from_environment(os.environ), flags)
        startup.compile_ahead(config)
        return command(config=config, **others)

    return _SETTINGS(configured)


def settings_over(defaults: dict[str, Any]) -> Callable[[Command], Command]:
    """For a command whose settings have defaults of its own."""
    return lambda command: settings(command, defaults)


run = _together(pacer, settings, history, output)
"""For commands that run a pacer. They take `config`, `history`, `out` and `as_json`."""

PORT = click.IntRange(0, 65535)
topic = click.option("--topic", required=True, metavar="NAME", help="The topic of searches.")
schema_registry = click.option(
    "--schema-registry",
    envvar="ADPACE_SCHEMA_REGISTRY",
    metavar="URL",
    help="For Avro, Protobuf and JSON Schema messages, or ADPACE_SCHEMA_REGISTRY.",
)
plugins = click.option(
    "--plugin", "plugins", multiple=True, metavar="NAME", help="A pacer of your own."
)
run_name = click.option(
    "--run",
    "run_name",
    default="main",
    show_default=True,
    metavar="NAME",
    help="Tells apart several runs on one topic.",
)
signed = _together(
    click.option("--reason", metavar="TEXT", help="Why, for `adpace history`."),
    click.option("--author", metavar="NAME", help="Who.  [default: your login name]"),
)
host = click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    metavar="ADDR",
    help="The page's address. Any but loopback needs ADPACE_TOKEN.",
)


def kafka(required: bool) -> Callable[[Command], Command]:
    otherwise = "" if required else " Without it, a local broker is started."
    return click.option(
        "--kafka",
        envvar="ADPACE_KAFKA",
        required=required,
        metavar="ADDR",
        help=f"HOST:PORT of your cluster, or ADPACE_KAFKA.{otherwise}",
    )


def replay(partitions: str) -> Callable[[Command], Command]:
    """`partitions` words their default."""
    return _together(
        click.option(
            "--partitions",
            type=click.IntRange(1, 10_000),
            metavar="N",
            help=f"Of the topic of searches.  [default: {partitions}]",
        ),
        click.option(
            "--speed",
            type=click.FloatRange(0, min_open=True),
            metavar="X",
            help="A multiple of real time.  [default: as fast as possible]",
        ),
        click.option(
            "--wire",
            type=click.Choice(["arrow", "json"]),
            default="arrow",
            show_default=True,
            help="Arrow batches, or one JSON search a message.",
        ),
    )
