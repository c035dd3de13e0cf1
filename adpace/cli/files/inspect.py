import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options

if TYPE_CHECKING:
    from adpace.config import Config

_SHOWN_FILES = 3


@click.command("inspect")
@click.argument("log", nargs=-1)
@click.option("--kafka", envvar="ADPACE_KAFKA", metavar="ADDR", help="The cluster of --topic.")
@click.option(
    "--topic", "topics", multiple=True, metavar="NAME", help="Sample this topic. It may repeat."
)
@options.schema_registry
@click.option("--campaigns", metavar="FILE", help="Also check these campaigns against the input.")
@options.settings
@click.option(
    "--write-config",
    metavar="FILE",
    help="Follow the hints for missing columns; save the settings.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the findings as one JSON object.")
def command(
    log: tuple[str, ...],
    kafka: str | None,
    topics: tuple[str, ...],
    schema_registry: str | None,
    campaigns: str | None,
    config: "Config",
    write_config: str | None,
    as_json: bool,
) -> None:
    """Show how a log or a topic is read, and what looks wrong in it.

    LOG is a file, a folder or glob of parts, or - for standard input. For a topic it also
    proposes a mapping, and writes nothing to the cluster.
    """
    if write_config and not log:
        raise click.UsageError("--write-config is for a LOG. A topic's mapping is printed.")
    if kafka and topics and not log:
        from adpace.cli.kafka.topic_report import inspect_topics, topic_lines

        found = inspect_topics(kafka, topics, schema_registry, campaigns, config)
        lines = topic_lines(found)
    elif log and not topics and write_config:
        from adpace.cli.files.mapping import inspect_and_save

        found = inspect_and_save(list(log), campaigns, config, write_config)
        lines = _lines(found)
    elif log and not topics:
        from adpace.inputs import load_pacing
        from producers.sources.inspection.report import inspect_log

        load_pacing(config)  # A table that a run would refuse is refused here too.
        found = inspect_log(list(log), campaigns, config.input, config.settings.timezone)
        lines = _lines(found)
    else:
        raise click.UsageError("Give either LOG, or --kafka ADDR and --topic NAME.")
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    for line in lines:
        # Names come from the input, and must not steer the terminal.
        click.echo("".join(c if c.isprintable() else repr(c)[1:-1] for c in line))


def _lines(found: dict[str, Any]) -> Iterator[str]:
    for file in found["files"][:_SHOWN_FILES]:
        yield file["file"]
        yield from _pairs(_how_read(file))
    if len(found["files"]) > _SHOWN_FILES:
        yield f"and {len(found['files']) - _SHOWN_FILES:,} more files (--json lists all)"
    for file in found["sheets"]:
        yield from ("", file["file"], *_pairs(_how_read(file)))
    yield from ("", found["kind"], "", "Time")
    order = "sorted" if found["sorted"] else "not sorted, which is fine"
    yield from _pairs({"first": found["first"], "last": found["last"], "order": order})
    yield from ("", "Counts")
    counts = {name.replace("_", " "): f"{count:>13,}" for name, count in found["counts"].items()}
    if sheet := found["campaigns"]:
        counts["campaigns in the sheet"] = f"{sheet['count']:>13,}"
        counts |= {f"their {kind} budgets": f"{n:>13,.2f}" for kind, n in sheet["budgets"].items()}
    yield from _pairs(counts)
    yield from ("", f"{'Ranges':<12}{'min':>13}{'mean':>13}{'max':>13}")
    for name, values in found["ranges"].items():
        yield f"  {name:<10}" + "".join(f"{values[key]:>13,.6g}" for key in ("min", "mean", "max"))
    yield from ("", "What looks wrong" if found["warnings"] else "Nothing looks wrong.")
    yield from (f"  - {warning}" for warning in found["warnings"])


def _how_read(file: dict[str, Any]) -> dict[str, Any]:
    columns = (
        ours if its == ours else f"{ours} from {its!r}" for ours, its in file["headers"].items()
    )
    marks = {mark for mark in file["decimal"].values() if mark}
    is_text = file["format"] in ("CSV", "JSON", "JSON Lines", "topic dump")
    return {
        "format": ", ".join(filter(None, (file["format"], file["compression"]))),
        "sheet": file["sheet"],
        "encoding": is_text and (file["encoding"] or "utf-8"),
        "delimiter": file["delimiter"] and repr(file["delimiter"]),
        "header": file["header_line"] and f"{file['unit']} {file['header_line']}",
        "decimal mark": " and ".join(map(repr, sorted(marks))),
        "date order": file["date_order"],
        "columns": ", ".join(columns),
        "totals and footers": file["summary_rows"],
        "ignored": ", ".join(file["ignored"]),
    }


def _pairs(values: dict[str, Any]) -> Iterator[str]:
    width = max(map(len, values))
    return (f"  {name:<{width}}  {value}" for name, value in values.items() if value)
