"""Writes each window down as it closes: the two Parquet tables of a run folder."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pacer.engine.state import ClosedWindow
from pacer.engine.won import COLUMNS, UNITS
from pacer.model.rules import Rules
from pacer.policies.registry import Pacers
from pacer.reports.summary import COUNTERS, Aggregator
from pacer.units import Array

FORMAT_VERSION = 1
VERSION_KEY = b"adpace.format_version"
_TIME = pa.timestamp("us", "UTC")
LONGER_BUDGETS = ("day_budget", "period_left")
_GROUP_ROWS = 100_000
_WON = [(name, pa.int64() if name == "impressions" else pa.float64()) for name in COLUMNS]
_WINDOWS = [
    ("window_start", _TIME),
    ("day_start", _TIME),
    *((name, pa.int64()) for name in COUNTERS),
    *_WON,
    ("target", pa.float64()),
    ("in_budget", pa.int64()),
]
_BY_CAMPAIGN = [
    ("window_start", _TIME),
    ("campaign", pa.string()),
    *_WON,
    *((name, pa.float64()) for name in ("target_so_far", "throttle", "multiplier")),
]


def empty_table(by_campaign: bool) -> pa.Table:
    return pa.schema(_BY_CAMPAIGN if by_campaign else _WINDOWS).empty_table()


def live_columns(pacers: Pacers) -> list[str]:
    """Return a Recorder's `more` for a live run, which may yet take any pacer or budget."""
    return [*sorted({dual for each in pacers.values() for dual in each.duals}), *LONGER_BUDGETS]


class _Table:
    """Rows gathered as NumPy columns, and written a row group at a time."""

    def __init__(self, sink: Any, fields: list[tuple[str, pa.DataType]]) -> None:
        self._schema = pa.schema(fields, {VERSION_KEY: str(FORMAT_VERSION)})
        self._writer = pq.ParquetWriter(
            sink, self._schema, use_dictionary=["window_start", "campaign"], write_statistics=False
        )
        self._parts: list[dict[str, Any]] = []
        self._rows = 0

    def add(self, columns: dict[str, Any], names: pa.Array | None = None) -> None:
        self._parts.append(columns)
        self._names = names
        # A part costs memory too, however few its rows.
        self._rows += max(len(columns["window_start"]), 50)
        if self._rows >= _GROUP_ROWS:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if self._parts:
            self._writer.write_batch(
                pa.record_batch([*map(self._column, self._schema)], self._schema)
            )
        self._parts, self._rows = [], 0

    def _column(self, field: pa.Field) -> pa.Array:
        values = np.concatenate(
            [
                part[field.name]
                if field.name in part
                else np.full(len(part["window_start"]), np.nan)
                for part in self._parts
            ]
        )
        if field.name == "campaign" and self._names is not None:
            return self._names.take(values)
        return pa.array(values, field.type, from_pandas=True)


class Recorder:
    """Writes each window's rows to paths or Arrow streams. `more` names other columns."""

    def __init__(self, windows: Any, campaign_windows: Any, more: list[str]) -> None:
        self._windows = _Table(windows, _WINDOWS)
        self._campaigns = _Table(campaign_windows, _BY_CAMPAIGN + [(n, pa.float64()) for n in more])
        self._names = pa.array([], pa.string())

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        wins, start = closed.won(), closed.bounds[0]
        won = wins.counts

        cells = {name: getattr(closed.tally, name) for name in COUNTERS}
        cells |= {"window_start": start, "day_start": closed.day.start}
        cells |= {"target": closed.target, "in_budget": closed.in_budget}
        totals = _in_units(won.sum(0, keepdims=True, dtype=float))
        self._windows.add({name: [cell] for name, cell in cells.items()} | totals)

        ids, campaign = aggregator.engine.campaigns.id, wins.campaign
        if len(ids) != len(self._names):
            self._names = pa.array(ids, pa.string())
        if closed.trace:
            campaign, sparse = np.arange(len(closed.trace["throttle"])), won
            won = np.zeros((len(campaign), len(COLUMNS)), sparse.dtype)
            won[wins.campaign] = sparse
        keys = {"window_start": np.full(len(campaign), start), "campaign": campaign}
        self._campaigns.add(keys | _in_units(won) | closed.trace, self._names)

    def close(self) -> None:
        self._windows.close()
        self._campaigns.close()


def _in_units(won: Array) -> dict[str, Array]:
    columns = {name: won[:, i] / UNITS[i] for i, name in enumerate(COLUMNS)}
    return columns | {"impressions": won[:, 0].astype(np.int64)}
