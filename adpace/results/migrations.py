"""Reads what earlier releases left in run folders, in today's form."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_EARLIER = "0000-00-00.parquet"  # It sorts before every day.
_IF_NOT_STORED: dict[str, Any] = {"schedule": None, "paused": False, "days": 1}
_IF_NOT_STORED |= {"budget_type": "daily", "budget_group": None}


def completed(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a campaign's totals or explanation, with what version 1 did not store."""
    return {**_IF_NOT_STORED, **row}


def make_table_folder(path: Path, first: int, stop: int) -> None:
    """Make a live table's folder. Of version 1's one file, keep the windows in these times."""
    aside = path.with_name(f".{path.name}")
    if path.is_file():
        path.replace(aside)
    path.mkdir(exist_ok=True)
    if aside.exists():
        start = pc.field("window_start").cast(pa.int64())
        if len(earlier := pq.read_table(aside, filters=(start >= first) & (start < stop))):
            pq.write_table(earlier, path / _EARLIER)
        aside.unlink()
