"""The ledger is a function of the set of money events and campaign changes, each at its own time.

So it is the same in any order of arrival, with any repeats. It has no I/O: the caller keeps the
**journal**, the events that `post` accepted by day, and gives it back to `reload` to rebuild one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pacer.engine.postings import Postings
from pacer.ledger.billing import bill
from pacer.ledger.costs import Costs
from pacer.ledger.ids import IdSet
from pacer.ledger.money import ID_BITS, UNBILLED, MoneyEvents
from pacer.ledger.periods import Periods
from pacer.ledger.rows import LedgerRows
from pacer.ledger.state import LedgerState
from pacer.ledger.timeline import BEGINNING, TIME_BITS, TIME_MASK, Timeline, keys_at
from pacer.model.events import CLICK, IMPRESSION, REFUND
from pacer.model.settings import Settings
from pacer.units import SECOND, Array, Ints, padded


@dataclass(frozen=True)
class Posted:
    counted: Array
    """For each event: whether it is new, and of an open day."""
    repeats: int
    day: Ints
    """For each event that counted: the start of its day."""
    journal: MoneyEvents
    """The events that a rebuilt ledger will need."""
    journal_days: Ints
    changed: LedgerRows
    postings: Postings


@dataclass
class _DayIds:
    events: IdSet = field(default_factory=lambda: IdSet(ID_BITS))
    refunds: IdSet = field(default_factory=IdSet)
    """By all four fields, so that a wrong refund cannot keep the right one out."""
    unbilled: IdSet = field(default_factory=lambda: IdSet(0))
    """With the bits of each price."""


class Ledger:
    def __init__(
        self, settings: Settings, timeline: Timeline, state: LedgerState | None = None
    ) -> None:
        self.settings, self.timeline, self.state = settings, timeline, state or LedgerState()
        self._ids: dict[int, _DayIds] = {}
        self._costs, self._periods = Costs(), Periods(timeline, timeline.beyond_a_day)
        self._latest = np.full(len(timeline), -1)
        """By campaign: the latest second of any event."""
        self._until = self.state.closed_until // SECOND
        """Costs before this are summed by stretch, and later ones by window."""
        self._stale_from = np.zeros(len(timeline), np.int64)
        """By campaign: the start of the first day that must be billed again, or TIME_MASK."""

    @property
    def remembered(self) -> int:
        return sum(len(ids) for day in self._ids.values() for ids in vars(day).values())

    def post(self, events: MoneyEvents, window_end: int) -> Posted:
        """Take the events that came in the window which ends then."""
        self._until = max(self._until, window_end // SECOND)
        today = self.timeline.day_of(np.array([(window_end - 1) // SECOND]))[0]
        if self.state.first_day == BEGINNING:
            self.state = replace(self.state, first_day=int(today) * SECOND)
        moment, day, billable = self._place(events)
        day = np.where(billable, day, today)
        counted, owed = self._accept(events, moment, day, billable)
        repeats = int(np.count_nonzero(billable & ~counted))
        unbilled = max(
            float(events.price[owed].sum()) - self._resent_money(events, counted),
            -self.state.unbilled,
        )
        changed = self._billed_again()
        postings = self.state.rows.postings_to(changed, unbilled)
        self.state = self.state.posted(changed, unbilled)
        kept, day = counted | owed, day * SECOND
        journal = replace(events, campaign=np.where(owed, UNBILLED, events.campaign)).take(kept)
        return Posted(counted, repeats, day, journal, day[kept], changed, postings)

    def reload(self, events: MoneyEvents, kept_with: Ints) -> Ints:
        """Take events from the journal. Returns the days that they must be kept with from now."""
        moment, day, billable = self._place(events)
        # A change that came late may not move money into a day that is final.
        stays = ~billable & (events.campaign != UNBILLED)
        day = np.where(billable, day, kept_with // SECOND)
        moment[stays] = np.clip(moment[stays], day[stays], self.timeline.last_second_of(day[stays]))
        self._accept(events, moment, day, billable | stays)
        return day * SECOND

    def follow(self, timeline: Timeline) -> bool:
        """Go on with changed campaigns. False if a change is from before money already summed:
        then a new Ledger must `reload` the journal."""
        if timeline is self.timeline:
            return True
        budgets, placings = timeline.differences(self.timeline, self.state.open_from // SECOND)
        keys = np.append(budgets[budgets & TIME_MASK < self._until], placings)
        if (self._latest[keys >> TIME_BITS] >= keys & TIME_MASK).any():
            return False
        self._latest = np.append(self._latest, np.full(len(timeline) - len(self._latest), -1))
        self.timeline, self._stale_from = timeline, padded(self._stale_from, len(timeline))
        np.minimum.at(self._stale_from, budgets >> TIME_BITS, timeline.day_of(budgets & TIME_MASK))
        self._stale_from[timeline.beyond_a_day] = 0
        self._periods = Periods(timeline, timeline.beyond_a_day)
        return True

    def close(self, until: int) -> LedgerRows:
        """Note that the windows have closed up to this time, and return the rows now final."""
        before, timeline = self.state, self.timeline
        self.state, final = self.state.closed(until, self.settings)
        if self.state.open_from > before.open_from:
            open_from = self.state.open_from // SECOND
            # Of every campaign, since any may yet change to a longer budget.
            every = Periods(timeline, np.arange(len(timeline)))
            self._stale_from[:] = 0
            stretches = self._costs.by_stretch(timeline, self._stale_from)
            period = every.period_at(stretches, before, open_from)
            self.state = replace(self.state, period=period)
            self._periods = Periods(timeline, timeline.beyond_a_day)
            self._ids = {day: ids for day, ids in self._ids.items() if day >= open_from}
            self._costs.keep(self._costs.keys & TIME_MASK >= open_from)
        return final

    def _billed_again(self) -> LedgerRows:
        """Bill the days whose costs or budgets have changed, and return the rows that differ."""
        since, beyond = self._stale_from, self.timeline.beyond_a_day
        if (since == TIME_MASK).all():
            return LedgerRows()
        if (since[beyond] < TIME_MASK).any():  # Their days bear on each other.
            since[beyond] = 0
        self._stale_from = np.full(len(since), TIME_MASK)
        opening, before = (
            rows.take(rows.day // SECOND >= since[rows.campaign])
            for rows in (self.state.opening, self.state.rows)
        )
        stretches = self._costs.by_stretch(self.timeline, since)
        rows = bill(stretches, self._periods, replace(self.state, opening=opening))
        return rows.changed_from(before)

    def _place(self, events: MoneyEvents) -> tuple[Ints, Ints, Array]:
        """Return each event's moment and day in the ledger, and whether it can be billed there."""
        known = events.campaign != UNBILLED
        version = self.timeline.version_at(events.campaign * known, events.second)
        moment = self.timeline.moment_of(version, events.second)
        day = self.timeline.day_of(moment)
        return np.maximum(moment, day), day, known & (day >= self.state.open_from // SECOND)

    def _accept(
        self, events: MoneyEvents, moment: Ints, day: Ints, billable: Array
    ) -> tuple[Array, Array]:
        """Return which events count, and which add to the money that is unbilled."""
        refund = events.kind == REFUND
        # 1. An event counts once. A refund that came before it takes it back at once.
        charges = self._new(events, day, billable & ~refund, "events")
        taken_back = self._having(events, charges, "refunds")
        # 2. A refund counts once too. It is kept under the keys of the click and the impression.
        new, matches = np.zeros(len(events), bool), [(events, taken_back)]
        for kind, key in ((CLICK, events.key), (IMPRESSION, events.impression_key)):
            named = replace(events, kind=np.full(len(events), kind, np.int8), key=key)
            new |= (fresh := self._new(named, day, billable & refund, "refunds"))
            matches.append((named, self._having(named, fresh, "events")))
        # 3. Add the costs, and take back what was refunded.
        self._add_costs(events, moment, day, charges, refund=False)
        for named, matched in matches:
            self._add_costs(named, moment, day, matched, refund=True)
        # 4. What cannot be billed counts once as well, unless a copy of it has been billed.
        owed = ~billable & ~refund
        owed &= ~self._known(events, owed, "events")
        priced = replace(events, check=events.price.view(np.int64))
        return charges | new, self._new(priced, day, owed, "unbilled")

    def _new(self, events: MoneyEvents, day: Ints, chosen: Array, which: str) -> Array:
        """Remember the chosen events that no open day knows yet, and say which those were."""
        new = np.zeros(len(events), bool)
        for start in np.unique(day[chosen]).tolist():
            # Copies may differ in their time, so another day may have one, even from this batch.
            own = chosen & (day == start)
            if len(
                rows := np.flatnonzero(own & ~self._known(events, own, which, except_day=start))
            ):
                if start not in self._ids:
                    self._ids[start] = _DayIds()
                ids: IdSet = getattr(self._ids[start], which)
                new[rows] = ids.add(events.key[rows], events.check[rows])
        return new

    def _known(
        self, events: MoneyEvents, chosen: Array, which: str, except_day: int | None = None
    ) -> Array:
        """Return which events an open day has already seen, leaving out `except_day`."""
        known = self._look_up(events, chosen, which, lambda _, stored: True, except_day)
        if which == "events" and len(self.state.opening_keys):
            known |= chosen & np.isin(events.key, self.state.opening_keys)
        return known

    def _having(self, events: MoneyEvents, chosen: Array, which: str) -> Array:
        """Return which events have an entry that is the same in id, time, campaign and price."""
        return self._look_up(
            events, chosen, which, lambda rows, stored: stored == events.check[rows]
        )

    def _resent_money(self, events: MoneyEvents, counted: Array) -> float:
        """Return the money that was unbilled, and has now been sent again and billed."""
        rows, total = np.flatnonzero(counted & (events.kind != REFUND)), 0.0
        for ids in self._ids.values():
            if len(ids.unbilled):
                found, stored = ids.unbilled.find(events.key[rows], events.check[rows])
                total += float(stored[found].view(float).sum())
        return total

    def _look_up(
        self,
        events: MoneyEvents,
        chosen: Array,
        which: str,
        fits: Callable[[Ints, Ints], Array | bool],
        except_day: int | None = None,
    ) -> Array:
        rows, found = np.flatnonzero(chosen), np.zeros(len(events), bool)
        keys, checks = events.key[rows], events.check[rows]
        for day in self._ids.keys() - {except_day} if len(rows) else ():
            here, stored = getattr(self._ids[day], which).find(keys, checks)
            found[rows[here & fits(rows, stored)]] = True
        return found

    def _add_costs(
        self, events: MoneyEvents, moment: Ints, day: Ints, chosen: Array, refund: bool
    ) -> None:
        if not len(rows := np.flatnonzero(chosen)):
            return
        events, moment, timeline = events.take(rows), moment[rows], self.timeline
        billed = (
            events.kind == timeline.billed_kind[timeline.version_at(events.campaign, events.second)]
        )
        start = timeline.stretch_of(events.campaign, moment, day[rows])
        # A change may yet come between this window and money that is ahead of it.
        ahead = moment >= self._until
        start[ahead] = timeline.calendar.window_starts(moment[ahead] * SECOND) // SECOND
        clicks = (events.kind == CLICK) & (billed | (not refund))
        self._costs.add(keys_at(events.campaign, start), events.price * billed, clicks, refund)
        np.maximum.at(self._latest, events.campaign, np.maximum(events.second, moment))
        np.minimum.at(self._stale_from, events.campaign, day[rows])
