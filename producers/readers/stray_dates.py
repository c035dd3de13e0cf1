"""Makes a bad row of a search whose date is too far from the others for any run to hold both."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS, to_iso
from pacer.units import SECOND, Ints
from producers.log.batch import candidates_of
from producers.log.log import MAX_DAYS
from producers.readers.searches import Checked, SearchCheck

_OPENING_ROWS = 100_000
_DAY = DAY_SECONDS * SECOND
_REACH = MAX_DAYS * _DAY
_LONG_GAP_DAYS = 90
_log = logging.getLogger("adpace.input")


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
    check, kept, outliers = replace(check, span=(usual - _REACH, usual + _REACH)), 0, 0
    # A list's iterator lets go of it at its end, which `chain` would not.
    waiting, opening = iter(opening), []
    first_day, by_day = usual // _DAY - MAX_DAYS, np.zeros(2 * MAX_DAYS + 1, np.int64)
    for piece in chain(waiting, pieces):
        ts = piece.batch["ts"].to_numpy()
        near = ts[np.abs(ts - usual) <= _REACH]
        by_day += np.bincount(near // _DAY - first_day, minlength=len(by_day))
        far = len(ts) - len(near)
        kept, outliers = kept + len(piece.batch) - far, outliers + far
        yield check(piece.rows) if far else piece
    if outliers >= kept:
        raise InputError(
            f"{outliers:,} of the log's {kept + outliers:,} searches are more than {MAX_DAYS:,} "
            f"days from {to_iso(usual)}, too many to skip as stray dates. Correct the wrong ones"
        )
    _warn_of_a_gap(by_day, first_day)


def _warn_of_a_gap(by_day: Ints, first_day: int) -> None:
    """A run can hold such a date, and it may be right, so it is not a bad row."""
    days = np.flatnonzero(by_day)
    gaps = np.diff(days)
    if gaps.max(initial=0) > _LONG_GAP_DAYS:
        before, after = days[gaps.argmax() :][:2].tolist()
        _log.warning(
            "the log has no search between %s and %s, with %s before and %s after. If one side "
            "has stray dates, correct or remove them",
            *(to_iso((first_day + day) * _DAY)[:10] for day in (before, after)),
            f"{by_day[:after].sum():,}",
            f"{by_day[after:].sum():,}",
        )
