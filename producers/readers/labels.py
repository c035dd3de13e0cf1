"""Any one column of a campaign sheet as text, also one that a run has no use for."""

from dataclasses import replace
from typing import Any

from pacer.errors import InputError, suggest
from pacer.model.campaigns import Campaign
from producers.readers.account.campaign_rows import campaign_rows
from producers.readers.account.hierarchy import owners_of
from producers.readers.account.sheet import read_sheet
from producers.readers.columns import Column
from producers.readers.settings import ReadSettings
from producers.readers.sheet_columns import CAMPAIGN_SHEET


def read_labels(source: Any, header: str, options: ReadSettings) -> dict[str, str]:
    """By campaign, for those whose cell is filled. Of several rows, the first filled one counts."""
    if isinstance(source, list | tuple):
        source = [row.model_dump() if isinstance(row, Campaign) else row for row in source]
    layout = CAMPAIGN_SHEET.mapped(options.campaign_columns, options.revision)
    layout = replace(layout, columns={**layout.columns, header: Column("text")}, vocabulary="")
    labels: dict[str, str] = {}
    for file in read_sheet(source, layout, options):
        reading = file[0].reading
        if header not in reading.headers:
            hint = suggest(header, [*reading.headers.values(), *reading.ignored])
            raise InputError(f"{reading.file} has no column {header!r} to group by. {hint}")
        owners = owners_of(file, options.campaign_columns)
        for piece, own, wanted in zip(file, owners, campaign_rows(file, owners), strict=True):
            for name, text, is_own in zip(own.campaigns, piece.texts(header), wanted, strict=True):
                if name and text and is_own:
                    labels.setdefault(name, text)
    return labels
