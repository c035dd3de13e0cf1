"""One window of a rehearsal: rules go out, ads are shown, and events come back to be billed."""

from dataclasses import replace

import numpy as np

from adpace.rehearsal.ad_server import Ads, AdServer, Delivery
from adpace.rehearsal.click_feed import ClickFeed
from adpace.rehearsal.faults import Outages
from pacer.auction.searches import Searches
from pacer.engine.engine import Engine
from pacer.engine.postings import Postings
from pacer.engine.state import State
from pacer.ledger.ledger import Ledger, Posted
from pacer.ledger.money import UNBILLED, MoneyEvents
from pacer.ledger.timeline import Timeline
from pacer.model.campaigns import RIVAL, Campaign, Campaigns
from pacer.model.events import CLICK, IMPRESSION, Events
from pacer.model.settings import Settings
from pacer.model.tally import Tally
from pacer.units import MICROS, SECOND, Array, Ints
from streams.rules.rows import HOLD, fallback_micros

_BILLED_BY = ("budget", "start", "end", "budget_type", "budget_group", "spent_before")


class Rehearsal:
    """Steers a log. Call `play` for each window, and pass its result to `close_window`."""

    def __init__(self, engine: Engine) -> None:
        settings, days = engine.settings, engine.plan.days
        self._engine, self._grace = engine, round(settings.grace_seconds * SECOND)
        self._feed = ClickFeed(settings, days)
        self._worker = Outages(settings.worker_down, settings.timezone, days)
        self._ledger = Ledger(settings, _timeline_of(engine.campaigns, settings))
        self._server: AdServer | None = None
        self._played_until = self._posted = 0

    def play(
        self, state: State, searches: Searches | None, explain: bool = False
    ) -> tuple[Tally, Postings]:
        engine, (start, end) = self._engine, state.bounds
        server = self._publish(state)
        ads, served = (Ads(), Tally()) if searches is None else server.serve(searches, explain)
        server.receive(end - 1)
        self._feed.send(ads)
        # The ledger would bill the last day's late clicks after the log has ended.
        is_last = end == state.day.end and state.day.start == engine.plan.days[-1]
        clicks, arrivals = self._feed.receive(None if is_last else end + self._grace)
        if is_last:
            too_late = arrivals >= self._final_at(clicks.ts)
            clicks = replace(clicks, campaign=np.where(too_late, UNBILLED, clicks.campaign))

        both = Ads.joined([ads, clicks])
        kind = np.repeat(np.array([IMPRESSION, CLICK], np.int8), [len(ads), len(clicks)])
        money = np.flatnonzero((kind == CLICK) | engine.campaigns.per_impression[both.campaign])
        posted = self._post(kind[money], both.take(money), end)
        # As in a live run, another day's money must not move today's duals.
        campaign, price = both.campaign.copy(), both.price.copy()
        campaign[money[~posted.counted]] = RIVAL
        price[money[posted.day != state.day.start]] = 0
        events = Events(kind, campaign, price, both.pctr, both.value, 0 * both.slot)
        late = np.maximum(-((clicks.ts - start) // state.day.window_length), 0)
        tally = replace(
            events.tally(engine.campaigns, engine.rules(state)),
            searches=served.searches,
            slots=served.slots,
            counted=served.counted,
            windows_late=int(late.sum()),
        )
        return tally, posted.postings

    def _final_at(self, ts: Ints) -> Ints:
        """Return when the ledger of a live run would stop billing each time's day."""
        engine, days = self._engine, self._engine.plan.days
        ends = np.array([engine.calendar.day_of(start).end for start in days.tolist()])
        settle = round(engine.settings.settle_hours * 3600 * SECOND)
        return ends[np.searchsorted(days, ts, "right") - 1] + settle + self._grace

    def _publish(self, state: State) -> AdServer:
        """Publish rules, held up while the worker is down. It closes the same windows later."""
        engine, (start, end) = self._engine, state.bounds
        fallback = fallback_micros(engine.campaigns, engine.budget_left(state)) / MICROS
        arrives = int(self._worker.delayed(np.array([start + self._grace]))[0])
        delivery = Delivery(arrives, end + self._grace + HOLD, engine.rules(state), fallback)
        if self._server is None or start > self._played_until:
            # The run starts here, or after days with no search, with rules that are in place.
            self._server = AdServer(engine.auction, delivery)
        else:
            self._server.send(delivery)
        self._played_until = end
        return self._server

    def _post(self, kind: Array, ads: Ads, window_end: int) -> Posted:
        """Post ads to the ledger. Each event's id is the eight bytes of its number."""
        numbers = np.arange(self._posted, self._posted + len(ads), dtype=np.int64)
        self._posted += len(ads)
        ids = np.arange(len(ads) + 1, dtype=np.int32) * numbers.itemsize, numbers.view(np.uint8)
        ids[0].flags.writeable = ids[1].flags.writeable = False  # As Arrow's: one compilation.
        events = MoneyEvents.of(kind, ids, ads.ts, ads.campaign, ads.price)
        posted = self._ledger.post(events, window_end)
        self._ledger.close(window_end)
        return posted


def _timeline_of(campaigns: Campaigns, settings: Settings) -> Timeline:
    """Build a timeline from the fields that bear on billing. Budgets are already scaled."""
    rows = [
        Campaign.model_construct(
            campaign=campaigns.id[i],
            billing="impression" if campaigns.per_impression[i] else "click",
            **{name: getattr(campaigns, name)[i] for name in _BILLED_BY},
        )
        for i in range(len(campaigns))
    ]
    return Timeline.of(settings.model_copy(update={"budget_scale": 1.0}), rows)
