import csv
import sys
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options

if TYPE_CHECKING:
    from pacer.model.calendar import Calendar
    from streams.ledger.reading import WholeLedger

_MONEY = ("budget", "spend", "overdelivery", "refunded")
_COLUMNS = ("day", "campaign", *_MONEY, "clicks", "final")
_FORMAT_VERSION = 1


@click.command("ledger")
@options.kafka(required=True)
@options.topic
@options.run_name
@click.option("--day", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="Only this day.")
@click.option("--campaign", metavar="NAME", help="Only this campaign.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the rows as CSV.")
@click.option("--json", "as_json", is_flag=True, help="Print the rows as one JSON object.")
def command(
    kafka: str,
    topic: str,
    run_name: str,
    day: Any,
    campaign: str | None,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Show what a steering run has billed, by day and campaign. It needs no running worker."""
    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both.")

    from adpace.runs.join import find_run
    from pacer.errors import InputError
    from producers.kafka.cluster import Cluster
    from streams.ledger.reading import read_ledger
    from streams.records.migrations.setups import stored_settings
    from streams.topology import Topology

    topology, cluster = Topology(topic, run_name), Cluster.at(kafka)
    setup = find_run(cluster, topology)
    ledger = read_ledger(cluster, topology, setup)
    if campaign is not None and campaign not in ledger.campaigns:
        raise InputError(f"the run has no campaign {campaign!r}")
    rows = [
        row
        for row in _rows(ledger, stored_settings(setup.settings).calendar)
        if campaign in (None, row["campaign"]) and (day is None or row["day"] == str(day.date()))
    ]
    (_print_json if as_json else _print_csv if as_csv else _print_table)(
        rows, _money(ledger.unbilled)
    )


def _money(millionths: float) -> Decimal:
    return Decimal(f"{int(millionths)}e-6")


def _rows(ledger: "WholeLedger", calendar: "Calendar") -> list[dict[str, Any]]:
    rows = ledger.rows
    dates = {day: str(calendar.date_of(day)) for day in set(rows.day.tolist())}
    columns = (
        [dates[day] for day in rows.day.tolist()],
        [ledger.campaigns[number] for number in rows.campaign.tolist()],
        *(map(_money, getattr(rows, name).tolist()) for name in _MONEY),
        rows.clicks.tolist(),
        (rows.day < ledger.open_from).tolist(),
    )
    return [dict(zip(_COLUMNS, cells, strict=True)) for cells in zip(*columns, strict=True)]


def _print_json(rows: list[dict[str, Any]], unbilled: Decimal) -> None:
    import orjson

    whole = {"format_version": _FORMAT_VERSION, "rows": rows, "unbilled": unbilled}
    click.echo(orjson.dumps(whole, float, orjson.OPT_INDENT_2))


def _print_csv(rows: list[dict[str, Any]], unbilled: Decimal) -> None:
    from producers.csv_escaping import guard

    writer = csv.DictWriter(sys.stdout, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        money = {name: f"{row[name]:f}" for name in _MONEY}
        writer.writerow(
            row | money | {"campaign": guard(row["campaign"]), "final": str(row["final"]).lower()}
        )
    _tell_of(unbilled)


def _print_table(rows: list[dict[str, Any]], unbilled: Decimal) -> None:
    """Print rows padded by hand, since a month of a large market has millions of rows."""
    lines = [[name.capitalize() for name in _COLUMNS]]
    for row in rows:
        name = row["campaign"] if row["campaign"].isprintable() else repr(row["campaign"])
        money = (f"{row[key]:,.2f}" for key in _MONEY)
        lines.append(
            [row["day"], name, *money, f"{row['clicks']:,}", "yes" if row["final"] else "no"]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, "<<>>>>>>", widths, strict=True)
        click.echo("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells))
    _tell_of(unbilled)


def _tell_of(unbilled: Decimal) -> None:
    if unbilled:
        click.echo(f"Warning: {unbilled:,.2f} is unbilled. The dead letters say why.", err=True)
