"""The two ways in: a whole log for a replay, and one window of a live topic."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.settings import Settings
from pacer.units import Array, Ints
from producers.log.batch import in_time_order
from producers.log.kind import LogKind
from producers.log.log import Log
from producers.log.prefetch import prefetch
from producers.log.schedule import Rebuild, Schedule
from producers.shown.activity import NEVER
from producers.shown.ads import Ads, find
from producers.shown.competition import Competition, billed_per_impression, fit, log_calendar
from producers.shown.rebuild import rebuild

_OF_A_ROW = (
    *("campaign", "budget", "budget_type", "budget_group", "spent_before"),
    *("billing", "start", "end"),
)


def competition_of(log: Log, rows: Sequence[Campaign], settings: Settings) -> Competition:
    """Learnt once for all the runs of a log that agree on what it depends on."""
    calendar = log_calendar(settings)
    sheet = tuple(tuple(getattr(row, name) for name in _OF_A_ROW) for row in rows)
    key = sheet, calendar, settings.slots, settings.slot_factors, settings.pricing, settings.reserve
    if key not in log.learnt:
        batches = (span.batch for span in Schedule(log, calendar).spans())
        log.learnt[key] = fit(prefetch(batches), rows, settings, billed_per_impression(rows))
    competition: Competition = log.learnt[key]
    return competition


def rebuilder(log: Log, rows: Sequence[Campaign], settings: Settings) -> Rebuild:
    """It learns at its first call, which a history that only gives a curve never makes."""
    per_impression = billed_per_impression(rows)
    learnt: list[Competition] = []

    def rebuild_span(batch: pa.RecordBatch, logged_ts: Ints) -> pa.RecordBatch:
        if not learnt:
            learnt.append(competition_of(log, rows, settings))
        return rebuild(batch, learnt[0], settings, per_impression, logged_ts)

    return rebuild_span


def rebuild_window(
    batch: pa.RecordBatch,
    settings: Settings,
    shown_only: bool | None,
    campaigns: Campaigns,
    stored: Mapping[str, Array],
) -> pa.RecordBatch:
    """A live window's searches, in the same order, with every candidate.

    `stored` is `Competition.as_arrays` of a history. With none, the window is all there is to learn
    from. A window that has losing bids comes back as it is, unless it lacks a bid or a pctr.
    """
    kind = LogKind()
    kind.add(batch)
    if shown_only is None and stored and not kind.losers:
        shown_only = True
    incomplete = kind.without_bid or kind.without_pctr
    if len(batch) == 0 or not (kind.is_shown_only(shown_only) or incomplete):
        return batch
    per_impression = campaigns.key[campaigns.per_impression]
    if stored:
        competition = _as_of_today(
            Competition.from_arrays(stored), Ads.of(batch, per_impression), settings
        )
    else:
        competition = fit([in_time_order(batch)], (), settings, per_impression)
    return rebuild(batch, competition, settings, per_impression)


def _as_of_today(competition: Competition, ads: Ads, settings: Settings) -> Competition:
    """Campaigns run out when they did on the history's last day, unless the window shows them."""
    past, today = competition.activity, log_calendar(settings).day_of(int(ads.ts.min())).start
    ran_out = past.ran_out[-1].copy()
    shown = find(competition.names.campaigns, ads.campaign)
    ran_out[shown[shown >= 0]] = False
    last = np.full(len(ran_out), NEVER)
    last[ran_out] = past.last[-1, ran_out] - past.days[-1] + today
    activity = past._replace(days=np.array([today]), last=last[None], ran_out=ran_out[None])
    return replace(competition, activity=activity)
