"""`auctions.parquet`: a row for each ad shown, which is also a log of shown ads."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from adpace.results.recorder import FORMAT_VERSION, VERSION_KEY
from pacer.auction.searches import Searches
from pacer.auction.shown import Shown
from pacer.engine.engine import Engine
from pacer.engine.state import ClosedWindow, State
from pacer.model.campaigns import RIVAL
from pacer.model.rules import Rules
from pacer.model.settings import Settings
from pacer.reports.summary import Aggregator
from pacer.units import CLICK, MICROS, Array, Ints
from producers.log.batch import candidates_of

AUCTIONS = "auctions.parquet"
_GROUP_ROWS = 100_000
_SCHEMA = pa.schema(
    [
        ("search_id", pa.string()),
        ("ts", pa.timestamp("us", "UTC")),
        ("query", pa.string()),
        ("slots", pa.int32()),
        ("reserve", pa.float64()),
        ("campaign", pa.string()),
        ("item", pa.string()),
        *((name, pa.float64()) for name in ("bid", "pctr", "pcvr")),
        ("shown_at", pa.int8()),
        *((name, pa.float64()) for name in ("score", "price")),
        ("clicked", pa.bool_()),
        *((name, pa.float64()) for name in ("clicks", "spend", "overdelivery", "value")),
    ],
    {VERSION_KEY: str(FORMAT_VERSION)},
)


class AuctionWriter:
    """Writes a row for each ad shown. The driver shows it each window before it closes."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self._settings = settings
        self._writer = pq.ParquetWriter(path, _SCHEMA, use_dictionary=["query", "campaign", "item"])
        self._parts: list[pa.RecordBatch] = []
        self._rows = 0
        self._open: tuple[pa.RecordBatch, Shown] | None = None

    def on_searches(
        self, engine: Engine, state: State, rows: pa.RecordBatch, window: Searches
    ) -> None:
        """Take a window's searches. The `rows` are the log's, with the names that it lacks."""
        ads, _ = engine.auction.shown(
            window.compact(), engine.rules(state), engine.budget_left(state)
        )
        self._open = (rows, ads) if len(ads.search) else None

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        if self._open is None:
            return
        (searches, ads), self._open = self._open, None
        settings, ours = self._settings, ads.campaign != RIVAL
        own = searches.drop_columns("candidates").take(ads.search)
        listed = {k: v.take(ads.candidate) for k, v in candidates_of(searches)[1].items()}
        per_impression = np.append(aggregator.engine.campaigns.per_impression, False)[ads.campaign]
        cost = np.rint(ads.price * np.where(per_impression, 1, ads.clicks) * ours).astype(np.int64)
        billed = _billed(ads.campaign, cost, closed)
        slots, reserve = own["slots"].to_numpy(), own["reserve"].to_numpy()
        columns = {
            "search_id": own["id"],
            "ts": own["ts"].cast(_SCHEMA.field("ts").type),
            "query": own["query"],
            "slots": np.where(slots < 0, settings.slots, slots),
            "reserve": np.where(np.isnan(reserve), settings.reserve, reserve),
            "campaign": listed["campaign"].cast(pa.string()),
            "item": listed["item"].cast(pa.string()),
            "bid": listed["bid"].to_numpy() * np.where(ours, settings.bid_scale, 1),
            "pctr": listed["pctr"],
            "pcvr": pa.array(listed["pcvr"].to_numpy(), from_pandas=True),
            "shown_at": (ads.slot + 1).astype(np.int8),
            "score": ads.score,
            "price": ads.price / MICROS,
            "clicked": pa.nulls(len(ours), pa.bool_())
            if settings.clicks == "expected"
            else ads.clicks > 0,
            "clicks": np.rint(ads.clicks * CLICK) / CLICK * ours,
            "spend": billed / MICROS,
            "overdelivery": (cost - billed) / MICROS,
            "value": np.rint(ads.value * MICROS) / MICROS,
        }
        self._parts.append(pa.record_batch([columns[name] for name in _SCHEMA.names], _SCHEMA))
        # A part costs memory too, however few its rows.
        self._rows += max(len(ours), 100)
        if self._rows >= _GROUP_ROWS:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if self._parts:
            self._writer.write_table(pa.Table.from_batches(self._parts).combine_chunks())
        self._parts, self._rows = [], 0


def _billed(campaign: Array, cost: Ints, closed: ClosedWindow) -> Ints:
    """Share out what the window billed each campaign, to its earliest ads first."""
    billed, winners = cost.copy(), closed.tally.wins.campaign
    order = np.argsort(campaign, kind="stable")[np.count_nonzero(campaign == RIVAL) :]
    before = np.cumsum(cost[order]) - cost[order]  # Should it wrap, the differences still hold.
    before -= before[np.searchsorted(campaign[order], campaign[order])]
    left = closed.billed[np.searchsorted(winners, campaign[order])] - before
    billed[order] = np.clip(left, 0, cost[order])
    return billed
