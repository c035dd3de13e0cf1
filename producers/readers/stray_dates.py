"""Makes a bad row of a search whose date is too far from the others for any run to hold both."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pacer.calendar import DAY_SECONDS, to_iso
from pacer.errors import InputError
from pacer.units import SECOND
from producers.log.batch import candidates_of
from producers.log.log import MAX_DAYS
from producers.readers.searches import Checked, SearchCheck

_OPENING_ROWS = 100_000
_REACH = MAX_DAYS * DAY_SECONDS * SECOND


def without_stray_dates(pieces: Iterator[Checked], check: SearchCheck) -> Iterator[Checked]:
    """The usual date is the median of the log's first rows, so that one pass is enough."""
    opening: list[Checked] = []
    rows = 0
    try:
        while rows < _OPENING_ROWS and (piece := next(pieces, None)) is not None:
            if opening or len(piece.batch):
                opening.append(piece)
                rows += piece.rows.size + int(candidates_of(piece.batch)[0][-1])
            else:
                yield piece
    except InputError:
        yield from opening  # A bad row further up is the first thing to report.
        raise
    times = np.sort(np.concatenate([[], *(each.batch["ts"].to_numpy() for each in opening)]))
    if not len(times):
        return
    usual = int(times[len(times) // 2])
    check, kept, strays = replace(check, span=(usual - _REACH, usual + _REACH)), 0, 0
    # A list's iterator lets go of it at its end, which `chain` would not.
    waiting, opening = iter(opening), []
    for piece in chain(waiting, pieces):
        far = int(np.count_nonzero(np.abs(piece.batch["ts"].to_numpy() - usual) > _REACH))
        kept, strays = kept + len(piece.batch) - far, strays + far
        yield check(piece.rows) if far else piece
    if strays >= kept:
        raise InputError(
            f"{strays:,} of the log's {kept + strays:,} searches are more than {MAX_DAYS:,} days "
            f"from {to_iso(usual)}, too many to skip as stray dates. Correct the wrong ones"
        )
