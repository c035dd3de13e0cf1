from typing import Any

import click

_SHARES = {
    "won": "Won",
    "rank": "Lost to rank",
    "reserve": "Lost to the reserve",
    "pacing": "Lost to pacing",
    "budget": "Lost to an empty budget",
    "roi": "Lost to its ROI limit",
}


@click.command("explain")
@click.argument("folder", metavar="RUN")
@click.argument("campaign")
@click.option("--json", "as_json", is_flag=True, help="Print it as one JSON object.")
def command(folder: str, campaign: str, as_json: bool) -> None:
    """Say what held a campaign back, and what another budget would buy.

    RUN is a folder that --out wrote.
    """
    from adpace.results.result import load
    from adpace.results.run_folder import summary_json, versioned

    told = load(folder).explain(campaign)
    if as_json:
        click.echo(summary_json(versioned(told)), nl=False)
    else:
        _print(told)


def _print(told: dict[str, Any]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from adpace.results.explanation import budget_text
    from adpace.results.figures import figure

    console, name = Console(highlight=False, markup=False, emoji=False), told["campaign"]
    for warning in told["warnings"]:
        console.print(Text(f"Warning: {warning}\n", "yellow"), soft_wrap=True)
    console.print(Text(name if name.isprintable() else repr(name), "bold"))
    console.print(
        f"Budget: {budget_text(told)}. In the whole run it spent {told['spend']:,.2f} "
        f"and had {figure(told['clicks'], ',.0f')} click{'s' * (told['clicks'] != 1)}.\n"
    )
    console.print(told["why"], soft_wrap=True)
    if told["shares"]:
        shares = Table(box=None, show_header=False, pad_edge=False)
        shares.add_column()
        shares.add_column(justify="right")
        for key, label in _SHARES.items():
            style = "bold" if key == told["cause"] else None
            shares.add_row(label, f"{told['shares'][key]:.1%}", style=style)
        console.print("", shares)
    if (what_if := told["what_if"]) is None:
        return
    days = f"{what_if['days']:,} days" if what_if["days"] > 1 else "a day"
    for points, key, title in (
        (what_if["budgets"], "budget", "budget"),
        (what_if["targets"], "target", what_if["target"]),
    ):
        if points:
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
            for heading in ("", title, f"Clicks in {days}", f"Spend in {days}"):
                table.add_column(heading, justify="right")
            for point in points:
                table.add_row(
                    "as run" if point["scale"] == 1 else f"× {point['scale']:g}",
                    format(point[key], ",.2f" if point[key] >= 0.1 else ".3g"),
                    format(point["clicks"], ",.0f" if point["clicks"] >= 10 else ".1f"),
                    format(point["spend"], ",.2f"),
                )
            console.print(f"\nWith another {title}, if the others bid as they did:", table)
    if note := what_if.get("note"):
        console.print(f"\n{note}", soft_wrap=True)
