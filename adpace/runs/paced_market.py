"""`generate --logged-pacer`: the log that a market leaves under a pacer, and its record."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from adpace.config import Config
from adpace.runs.driver import Replay
from adpace.runs.planning import prepare
from pacer.auction.searches import Searches
from pacer.model.campaigns import Campaign
from pacer.units import MAX_SLOTS, MICROS, Array
from producers.log.batch import candidates_of, concat, with_candidates
from producers.log.log import Log

_SEARCHES_A_BATCH = 20_000


class PacedMarket:
    """Replays a log that has every candidate, and keeps what an ad server would have logged."""

    def __init__(self, config: Config, log: Log, rows: list[Campaign]) -> None:
        self._replay = Replay(*prepare(config, rows, log))
        self._levels = np.full((2, len(rows)), np.nan)
        self._changes: list[tuple[Array, ...]] = []

    def batches(self, shown_only: bool) -> Iterator[pa.RecordBatch]:
        """Yield the ads that were shown, or all candidates that passed the throttle."""
        replay, waiting = self._replay, list[pa.RecordBatch]()
        for window in replay.windows(replay.spans()):
            self._note_rules()
            if window is not None:
                rows = window.span.batch.slice(
                    window.span.edges[window.number], len(window.searches)
                )
                waiting.append(self._logged(rows, window.searches.compact(), shown_only))
            replay.close(window)
            if waiting and (replay.state.over or sum(map(len, waiting)) >= _SEARCHES_A_BATCH):
                yield concat(waiting)
                waiting = []

    def record(self) -> pa.Table:
        """Return the pacing table of the batches so far: a row for each change."""
        campaign, ts, throttle, multiplier = map(np.concatenate, zip(*self._changes, strict=True))
        names = pa.array(self._replay.engine.campaigns.id[campaign], pa.string())
        times = pa.array(ts, pa.timestamp("us", "UTC"))
        return pa.table(
            {"campaign": names, "ts": times, "throttle": throttle, "multiplier": multiplier}
        )

    def _note_rules(self) -> None:
        engine, state = self._replay.engine, self._replay.state
        rules = engine.rules(state).columns(len(engine.campaigns))
        levels = np.stack(
            [rules["throttle"], np.minimum(rules["multiplier"], rules["max_multiplier"])]
        )
        # A campaign with no money left is out for that reason, and not the pacer's.
        changed = (levels.round(4) != self._levels).any(0) & (engine.budget_left(state) > 0)
        self._levels[:, changed] = levels[:, changed].round(4)
        rows = np.flatnonzero(changed)
        self._changes.append((rows, np.full(len(rows), state.bounds[0]), *self._levels[:, rows]))

    def _logged(self, rows: pa.RecordBatch, searches: Searches, shown_only: bool) -> pa.RecordBatch:
        auction, rules = self._replay.engine.auction, self._replay.engine.rules(self._replay.state)
        shown, _ = auction.shown(searches, rules)
        offsets, columns = candidates_of(rows)
        slot, clicked = np.zeros((2, offsets[-1]), np.int8)
        price = np.full(offsets[-1], np.nan)
        slot[shown.candidate], clicked[shown.candidate] = shown.slot + 1, shown.clicks
        price[shown.candidate] = shown.price / MICROS
        kept = shown.candidate
        if not shown_only:  # With a slot for everyone, all who enter the auction are shown.
            room = replace(searches, slots=np.full(len(searches), MAX_SLOTS, np.int32))
            kept = np.sort(auction.shown(room, rules)[0].candidate)
        columns |= {
            "shown_at": pa.array(slot),
            "clicked": pa.array(clicked),
            "price": pa.array(price),
        }
        ends = np.sort(kept).searchsorted(offsets)
        return with_candidates(
            rows, ends, {name: each.take(kept) for name, each in columns.items()}
        )
