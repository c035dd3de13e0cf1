"""Steering mode: one partition's window of an ad server's events.

Money goes on to the ledger, which knows a repeat from any partition. The rest is tallied here.
An event counts in the open window even if it is late, or up to an hour ahead.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from pacer.engine.engine import Engine
from pacer.ledger.money import UNBILLED, MoneyEvents
from pacer.ledger.timeline import Timeline
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.events import CLICK, Events, of_type
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.units import MAX_BID, SECOND, Array
from producers.log.batch import is_named, text_keys
from streams.input.backlog import LiveWindow, Rows, join
from streams.input.left_out import LeftOut, by_time, too_far_ahead

_HOUR = 3600 * SECOND


@dataclass(frozen=True)
class Sorted:
    tally: Tally = field(default_factory=Tally)
    money: MoneyEvents = field(default_factory=MoneyEvents)
    details: Events = field(default_factory=Events)


@dataclass(frozen=True)
class EventSorter:
    engine: Engine
    timeline: Timeline
    """With the same campaigns."""
    rules: Rules
    open_from: int

    def sort(self, window: LiveWindow, left_out: LeftOut) -> Sorted:
        if not (rows := join([window.rows, window.late, window.ahead])):
            return Sorted()
        events = self._events(rows.batch)
        known, second = events.campaign != RIVAL, rows.ts // SECOND
        version = self.timeline.version_at(events.campaign * known, second)
        charged = np.where(known, self.timeline.billed_kind[version], CLICK) == events.kind
        money = charged | of_type(events.kind, lambda its: its.is_money)
        counts = self._accepted(rows, events, left_out)
        counts &= self._in_time(rows, window.start, counts, money, version, left_out)
        # What is not billed goes to the ledger too, which keeps its sum.
        sent = np.flatnonzero(np.where(counts, money, charged))
        details = events.take(sent)
        details = replace(
            details, campaign=np.where(counts[sent], details.campaign, UNBILLED).astype(np.int32)
        )
        ids = _offsets_and_bytes(rows.batch["id"].take(sent))
        ledger = MoneyEvents.of(details.kind, ids, rows.ts[sent], details.campaign, details.price)
        others = np.flatnonzero(counts & ~money)
        keys = text_keys(rows.batch["id"])[others] + events.kind[others]
        once = others if _all_differ(keys) else others[np.unique(keys, return_index=True)[1]]
        tally = events.take(once).tally(self.engine.campaigns, self.rules)
        return Sorted(replace(tally, duplicates=len(others) - len(once)), ledger, details)

    def _events(self, batch: pa.RecordBatch) -> Events:
        names = batch["campaign"]
        numbers = self.engine.campaigns.find(text_keys(names.dictionary))[names.indices.to_numpy()]
        kind, *others = (
            batch[name].to_numpy() for name in ("kind", "price", "pctr", "value", "slots")
        )
        has_campaign = of_type(kind, lambda its: "campaign" in its.fields)
        return Events(kind, np.where(has_campaign, numbers, RIVAL), *others)

    def _accepted(self, rows: Rows, events: Events, left_out: LeftOut) -> Array:
        """Return a mask of the events that are valid, and record the rest as rejected."""
        created = self.timeline.created[events.campaign]
        needs_campaign = of_type(events.kind, lambda its: "campaign" in its.required)
        unknown = needs_campaign & ((events.campaign == RIVAL) | (created > rows.stamps))
        for row in np.flatnonzero(unknown).tolist():
            name = rows.batch["campaign"][row].as_py()
            why = f"the run has no campaign {name!r}"
            if events.campaign[row] != RIVAL:
                why = f"the run had no campaign {name!r} yet when this was sent"
            left_out.rejected.append((int(rows.offsets[row]), why))
        refused = unknown
        for name, amounts in (("price", events.price), ("value", events.value)):
            if (over := ~refused & (amounts > MAX_BID)).any():
                why = f"{name}: should be at most {MAX_BID:,.0f} in whole units of the currency"
                left_out.rejected += [(offset, why) for offset in rows.offsets[over].tolist()]
                refused = refused | over
        allowed = max(_HOUR, round(self.engine.settings.max_ahead_seconds * SECOND))
        ahead = ~refused & (rows.ts > np.minimum(rows.stamps, rows.read_at) + allowed)
        limit = "an hour" if allowed == _HOUR else "max_ahead_seconds"
        left_out.rejected += too_far_ahead(rows.where(ahead), allowed, limit)
        return ~(refused | ahead)

    def _in_time(
        self, rows: Rows, start: int, counts: Array, money: Array, version: Array, left_out: LeftOut
    ) -> Array:
        """Return a mask of the events that can still be counted, and record the rest as late."""
        moment = self.timeline.moment_of(version, rows.ts // SECOND)
        final = counts & money & (moment < self.open_from // SECOND)
        left_out.late += by_time(rows.where(final), "its day in the ledger is final")
        oldest = min(self.engine.calendar.day_of(start).start, start - _HOUR)
        old = counts & ~money & (rows.ts < oldest)
        left_out.late += by_time(rows.where(old), "its day is over")
        return ~(final | old)


def names_others(rows: Rows, campaigns: Campaigns) -> bool:
    names = rows.batch["campaign"]
    return bool((is_named(names) & (campaigns.find(text_keys(names.dictionary)) == RIVAL)).any())


def _all_differ(keys: Array) -> bool:
    """Tell whether no key repeats. This is far quicker than finding each key's first row."""
    return bool(np.diff(np.sort(keys)).all())


def _offsets_and_bytes(texts: pa.StringArray) -> tuple[Array, Array]:
    _, offsets, utf8 = texts.buffers()
    bounds = np.frombuffer(offsets or bytes(4), np.int32, len(texts) + 1)
    data = np.frombuffer(utf8 or b"", np.uint8)
    bounds.flags.writeable = data.flags.writeable = False
    return bounds, data
