import json
import shlex
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adpace.cli import options
from adpace.results.terminal import progress_bars

if TYPE_CHECKING:
    from adpace.config import Config
    from producers.sources.floors import Floors

_HEADINGS = {"impressions": "Impressions", "clicks": "Clicks", "spend": "Spend", "cpc": "CPC"}
_FORMS = {"spend": ",.2f", "cpc": "#.4g"}
_SHOWN_CAMPAIGNS = 10


@click.command("validate")
@click.argument("log", nargs=-1, required=True)
@options.campaigns
@click.option(
    "--pacer",
    metavar="NAME",
    help="Replay this pacer, such as a copy of the log's own.  [default: logged, or none]",
)
@options.settings
@click.option(
    "--out", default=".", metavar="DIR", help="Write any fitted floors by query to this folder."
)
@click.option("--json", "as_json", is_flag=True, help="Print the results as one JSON object.")
def command(
    log: tuple[str, ...], campaigns: str, config: "Config", out: str, as_json: bool
) -> None:
    """Check that a replay gives back the log.

    It sets impressions, clicks, spend and CPC beside the log's own, names the likely cause of a
    gap, and prints the settings that close it.
    """
    from adpace.inputs import load_campaigns, load_log
    from adpace.results.run_folder import summary_json
    from adpace.validation.validating import validate

    rows = load_campaigns(campaigns, config)
    with progress_bars() as progress:
        decoded = load_log(list(log), config, progress)
        report = validate(config, rows, decoded, progress, pacer=config.given.get("pacer"))
    if report["floors"]:
        path = _write_floors(report["floors"], Path(out))
        for settings in (report["settings"], *(cause["settings"] for cause in report["causes"])):
            settings.update(dict.fromkeys(settings.keys() & {"input.floors"}, str(path)))
    if as_json:
        click.echo(summary_json(report), nl=False)
        return
    if report["total"]:
        _print_tables(report)
    click.echo(report["verdict"])
    for cause in report["causes"]:
        click.echo(f"- {cause['message']}")
    if report["settings"]:
        flags = (_flag(*setting) for setting in report["settings"].items())
        click.echo(f"Settings fitted from the log:\n  {' '.join(flags)}")


def _write_floors(floors: "Floors", folder: Path) -> Path:
    """Write floors.csv, or floors-2.csv and so on if another file has that name."""
    from pacer.errors import RunError
    from producers.sources.floors import floors_csv

    content, path, numbers = floors_csv(floors).encode(), folder / "floors.csv", count(2)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        while path.exists() and not (path.is_file() and path.read_bytes() == content):
            path = folder / f"floors-{next(numbers)}.csv"
        if not path.exists():
            path.write_bytes(content)
    except OSError as error:
        raise RunError(
            f"cannot write the fitted floors to {path}: {error.strerror}. Name a folder with --out"
        ) from None
    return path


def _flag(key: str, value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
    return f"--set {shlex.quote(f'{key}={text}')}"


def _print_tables(report: dict[str, Any]) -> None:
    from adpace.comparison.grid import Grid, percent, printable

    def cells(figures: dict[str, Any], side: str) -> list[str]:
        if side == "gap":
            return [percent(figures[name][side]) for name in _HEADINGS]
        values = ((figures[name][side], _FORMS.get(name, ",.0f")) for name in _HEADINGS)
        return ["n/a" if value is None else format(value, form) for value, form in values]

    def paired(label: str, figures: dict[str, Any]) -> list[str]:
        both = zip(cells(figures, "logged"), cells(figures, "gap"), strict=True)
        return [printable(label), *(f"{logged} {gap:>7}" for logged, gap in both)]

    def distance(name: str) -> tuple[float, ...]:
        pairs = (report["campaigns"][name][metric] for metric in ("spend", "clicks", "impressions"))
        return tuple(
            0 if pair["logged"] is None else -round(abs(pair["replayed"] - pair["logged"]), 2)
            for pair in pairs
        )

    header, total = list(_HEADINGS.values()), report["total"]
    farthest = sorted(report["campaigns"], key=distance)[:_SHOWN_CAMPAIGNS]
    more = len(report["campaigns"]) - len(farthest)
    rows = [[side.title(), *cells(total, side)] for side in ("logged", "replayed", "gap")]
    if report["with_settings"]:
        rows.append(["Gap once fitted", *cells(report["with_settings"], "gap")])
    for grid in (
        Grid(
            "By hour: the log's figure, and the replay's gap from it",
            ["Hour", *header],
            [paired(*each) for each in report["by_hour"].items()],
        ),
        Grid(
            "By campaign, from the largest gap",
            ["Campaign", *header],
            [paired(name, report["campaigns"][name]) for name in farthest],
            [f"and {more:,} more (--json lists all)"] * bool(more),
        ),
        Grid("In all", ["", *header], rows, report["notes"]),
    ):
        grid.print()
        click.echo()
