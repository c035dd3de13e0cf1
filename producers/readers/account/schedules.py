"""Ad schedules that a bulk sheet gives in rows of their own."""

from collections import defaultdict
from collections.abc import Sequence

from producers.readers.account.hierarchy import Owners
from producers.readers.account.sheet import Piece
from producers.readers.account.statuses import OWN_STATUS, Status, Statuses
from producers.readers.sheet_columns import SCHEDULE_CELLS


def schedules_in_rows(file: Sequence[Piece], owners: Sequence[Owners]) -> dict[str | None, str]:
    """Return each campaign's schedule, from Microsoft's row for each span of hours."""
    spans = defaultdict(list)
    for piece, own in zip(file, owners, strict=True):
        rows = [row for row, kind in enumerate(piece.kinds) if kind == "campaigndaytimecriterion"]
        if not rows:
            continue
        stopped = Statuses().of(piece, OWN_STATUS) >= Status.PAUSED
        cells = [piece.texts(name) for name in SCHEDULE_CELLS]
        for row in rows:
            day, *clock = (column[row] or "0" for column in cells)
            if not stopped[row]:
                spans[own.campaigns[row]].append(
                    "{} {:0>2}:{:0>2}-{:0>2}:{:0>2}".format(day, *clock)
                )
    return {campaign: "; ".join(each) for campaign, each in spans.items()}
