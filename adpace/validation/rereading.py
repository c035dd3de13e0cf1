"""A log and its sheet as other `input` settings would have read them.

The files are not opened again, since standard input cannot be read twice.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from adpace.inputs import spool
from pacer.model.campaigns import Campaign
from producers.log.batch import Chunk, candidates_of, with_candidates, with_column
from producers.log.log import Log
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.sources.floors import KINDS, Floors, with_floors

_SHEET_MONEY = ("budget", "spent_before", "spent_today", "target_cpa")


def reread(
    rows: Sequence[Campaign], log: Log, before: ReadSettings, after: ReadSettings, floors: Floors
) -> tuple[Sequence[Campaign], Log]:
    """Apply new units of money, a `reserve` that is now mapped to `min_cpc`, and `floors`."""
    by = _factor(before.sheet_money_unit, after.sheet_money_unit)
    rows = [
        row.model_copy(
            update={name: old * by for name in _SHEET_MONEY if (old := getattr(row, name))}
        )
        for row in rows
    ]
    by = _factor(before.money_unit, after.money_unit)
    per_click = before.columns.get("min_cpc") != after.columns.get("min_cpc")
    if by == 1 and not per_click and not floors:
        return rows, log
    chunks = _chunks(log, by, per_click)
    new = spool(with_floors(chunks, floors, "the fitted table") if floors else chunks)
    new.pacing, new.kind.multipliers_from_table = log.pacing, log.kind.multipliers_from_table
    return rows, new


def _factor(old: str, new: str) -> float:
    return float(10.0 ** (MONEY_DIGITS[old] - MONEY_DIGITS[new]))


def _chunks(log: Log, by: float, per_click: bool) -> Iterator[Chunk]:
    for number in range(len(log)):
        batch = log.chunk(number)
        offsets, columns = candidates_of(batch)
        for name in columns.keys() & {"bid", "price"}:
            columns[name] = pc.multiply(columns[name], by)
        for name in set(KINDS).intersection(batch.schema.names):
            batch = with_column(batch, name, pc.multiply(batch[name], by))
        if per_click:
            batch = with_column(batch, "min_cpc", batch["reserve"])
            batch = with_column(batch, "reserve", np.full(len(batch), np.nan))
        yield Chunk(with_candidates(batch, offsets, columns), log.is_partial(number))
