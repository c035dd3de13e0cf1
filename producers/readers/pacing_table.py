"""Reads `--pacing`: a table of what the log's own pacer did to each campaign, and from when."""

from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.units import Array
from producers.log.batch import text_keys
from producers.log.pacing_record import RECORDED, PacingRecord, steps_of
from producers.readers.columns import PACING
from producers.readers.formats.cells import Cells
from producers.readers.formats.rows import Rows
from producers.readers.formats.tables import name_of, read_rows
from producers.readers.searches import FACTORS
from producers.readers.settings import ReadSettings


def read_pacing(source: Any, options: ReadSettings, timezone: str) -> PacingRecord:
    """Any bad row is refused, since the row before it would otherwise hold for too long."""

    def checked(rows: Rows) -> dict[str, Any]:
        cells = Cells.of(rows, options)
        columns = {"campaign": cells.texts("campaign", required=True)}
        columns["ts"] = cells.times("ts", timezone)
        for name in RECORDED:
            columns[name] = cells.numbers(name, FACTORS[name])
        for fault in cells.faults(rows):
            raise InputError(str(fault))
        return columns

    pieces = [*read_rows(source, PACING.mapped(options.pacing_columns), options, checked)]
    if not any(len(piece["ts"]) for piece in pieces):
        raise InputError(f"the pacing table {name_of(source)} has no rows")
    names = pa.concat_arrays([piece["campaign"] for piece in pieces])
    campaign, ts = text_keys(names), np.concatenate([piece["ts"] for piece in pieces])
    record = {}
    for name in RECORDED:
        values = np.concatenate([piece[name] for piece in pieces])
        if not np.isnan(values).all():
            values = np.nan_to_num(values, nan=1.0)
            for row in _contradictions(campaign, ts, values):
                raise InputError(
                    f"{name_of(source)} gives campaign {names[row].as_py()!r} more than one {name} "
                    f"at {to_iso(ts[row])}. If the time of day is in another column, join the two"
                )
            record[name] = steps_of(campaign, ts, values)
    if not record:
        raise InputError(f"the pacing table {name_of(source)} has no throttle or multiplier in it")
    return record


def _contradictions(campaign: Array, ts: Array, values: Array) -> Array:
    """Return the rows that give another value than an earlier one of their campaign and time."""
    order = np.lexsort((ts, campaign))
    same = (np.diff(campaign[order]) == 0) & (np.diff(ts[order]) == 0)
    return order[1:][same & (np.diff(values[order]) != 0)]
