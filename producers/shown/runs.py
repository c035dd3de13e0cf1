"""The two ways in: a whole log for a replay, and one window of a live topic."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.settings import Settings
from pacer.units import Ints
from producers.log.batch import (
    candidates_of,
    in_time_order,
    optional,
    optional_fields,
    with_candidates,
)
from producers.log.kind import LogKind
from producers.log.log import Log
from producers.log.pacing_record import (
    PacingRecord,
    learn_record,
    overlaid,
    record_from,
    with_record,
)
from producers.log.prefetch import prefetch
from producers.log.schedule import Schedule
from producers.paced.auction import LoggedAuction, log_calendar, owners
from producers.paced.outcomes import with_exact_multipliers
from producers.paced.survey import survey
from producers.readers.settings import LOGGED_AUCTION, ReadSettings
from producers.shown.ads import Ads, find
from producers.shown.bidders.activity import NEVER
from producers.shown.competition import Competition, billed_per_impression, fit
from producers.shown.rebuild import rebuild

_OF_A_ROW = (
    *("campaign", "budget", "budget_type", "budget_group", "spent_before"),
    *("billing", "start", "end", "advertiser"),
)
_OF_THE_SETTINGS = ("slots", "slot_factors", "pricing", "reserve")


class Rebuilder:
    """Gives a log's searches the candidates that it left out.

    It learns at its first call, which a history that only gives a curve never makes. What it learns
    serves all the runs of the log that agree on what that depends on.
    """

    def __init__(
        self, log: Log, rows: Sequence[Campaign], run: Settings, options: ReadSettings
    ) -> None:
        self._log, self._rows, self._run, self._options = log, rows, run, options
        self._settings = options.logged_settings(run)
        self._per_impression = billed_per_impression(rows)

    def __call__(self, batch: pa.RecordBatch, logged_ts: Ints) -> pa.RecordBatch:
        if self.auction.lists_throttled:
            return _as_listed(batch, self.auction, self._settings, self._per_impression)
        return rebuild(batch, self.competition, self._settings, self._per_impression, logged_ts)

    @cached_property
    def auction(self) -> LoggedAuction:
        log, rows = self._log, self._rows
        if ("auction", self._key) not in log.learnt:
            sheet = owners([row.campaign for row in rows], [row.advertiser for row in rows])
            shown_only = log.kind.is_shown_only(self._options.shown_only)
            given = self._run, self._options, self._per_impression, sheet, shown_only
            log.learnt["auction", self._key] = survey(self._batches, log.kind, *given)
        auction: LoggedAuction = log.learnt["auction", self._key]
        return auction

    @cached_property
    def competition(self) -> Competition:
        log = self._log
        if self._key not in log.learnt:
            record = learn_record(log.chunks(), log.pacing) if log.kind.paced else {}
            given = self._rows, self._settings, self._per_impression, self.auction, record
            log.learnt[self._key] = fit(prefetch(self._batches()), *given)
        competition: Competition = log.learnt[self._key]
        return competition

    def _batches(self) -> Iterator[pa.RecordBatch]:
        return (span.batch for span in Schedule(self._log, log_calendar(self._settings)).spans())

    @cached_property
    def _key(self) -> Hashable:
        sheet = tuple(tuple(getattr(row, name) for name in _OF_A_ROW) for row in self._rows)
        terms = [getattr(self._settings, name) for name in (*_OF_THE_SETTINGS, *LOGGED_AUCTION)]
        reading = tuple(self._options.auction.items()), self._options.lists_throttled
        return sheet, log_calendar(self._settings), *terms, *reading


def rebuild_window(
    batch: pa.RecordBatch, run: Settings, options: ReadSettings, campaigns: Campaigns, plan: Plan
) -> pa.RecordBatch:
    """Return a live window's searches, in the same order, with every candidate.

    With no history in the plan, the window is all there is to learn from. A window that has losing
    bids comes back as it is, unless it lacks a bid or a pctr, or a pacer held some back.
    """
    kind, stored, table = LogKind(), plan.competition, record_from(plan.pacing)
    if table:
        kind.multipliers_from_table = "multiplier" in table.keys() - optional_fields(batch)
        batch = with_record(batch, table)
    kind.add(batch)
    past_lists_losers = Competition.lists_losers(stored)
    shown_only = options.shown_only
    if shown_only is None and stored and not kind.losers:
        shown_only = not past_lists_losers
    shown_only = kind.is_shown_only(shown_only) or bool(kind.without_bid or kind.without_pctr)
    past = Competition.from_arrays(stored) if stored and past_lists_losers != shown_only else None
    if len(batch) == 0 or not (shown_only or kind.paced or past):
        return batch
    settings, per_impression = options.logged_settings(run), campaigns.key[campaigns.per_impression]
    record = learn_record([batch], table) if kind.paced else table
    if past is None:
        sheet = owners(campaigns.id.tolist(), campaigns.advertiser.tolist())
        auction = survey(lambda: [batch], kind, run, options, per_impression, sheet, shown_only)
    else:
        auction = past.auction
        if auction.plain and kind.paced:  # The history was not paced, so it says too little.
            return rebuild_window(batch, run, options, campaigns, replace(plan, competition={}))
    if auction.lists_throttled:
        return _as_listed(batch, auction, settings, per_impression)
    if past is None:
        competition = fit([in_time_order(batch)], (), settings, per_impression, auction, record)
    else:
        competition = _as_of_today(past, Ads.of(batch, per_impression), settings, record)
    return rebuild(batch, competition, settings, per_impression)


def _as_listed(
    batch: pa.RecordBatch, auction: LoggedAuction, settings: Settings, per_impression: Ints
) -> pa.RecordBatch:
    """Return searches that list even their throttled candidates, with those marked."""
    offsets, columns = candidates_of(
        with_exact_multipliers(batch, auction, settings, per_impression)
    )
    if "throttle" in columns:
        takes_part = columns.pop("throttle").to_numpy() > 0
        columns["multiplier"] = pa.array(optional(columns, "multiplier") * takes_part)
    return with_candidates(batch, offsets, columns)


def _as_of_today(
    competition: Competition, ads: Ads, settings: Settings, record: PacingRecord
) -> Competition:
    """Campaigns run out, and are paced, as on the history's last day, unless the window says."""
    past, today = competition.activity, log_calendar(settings).day_of(int(ads.ts.min())).start
    ran_out = past.ran_out[-1].copy()
    shown = find(competition.names.campaigns, ads.campaign)
    ran_out[shown[shown >= 0]] = False
    last = np.full(len(ran_out), NEVER)
    last[ran_out] = past.last[-1, ran_out] - past.days[-1] + today
    activity = past._replace(days=np.array([today]), last=last[None], ran_out=ran_out[None])
    if competition.auction.plain:
        return replace(competition, activity=activity)
    then = int(ads.ts.min()) - today + int(past.days[-1])
    throttles = overlaid(competition.throttles, then, record.get("throttle"))
    multipliers = overlaid(competition.multipliers, then, record.get("multiplier"))
    return replace(competition, activity=activity, throttles=throttles, multipliers=multipliers)
