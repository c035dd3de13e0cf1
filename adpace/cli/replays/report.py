from pathlib import Path

import click


@click.command("report")
@click.argument("folder", metavar="DIR")
def command(folder: str) -> None:
    """Write a run or a comparison as one HTML file.

    DIR is a folder that --out wrote. The file is DIR/report.html, and needs no network.
    """
    from adpace.report import write_report

    click.echo(f"Wrote {write_report(Path(folder))}")
