"""Says what a log cannot answer: it was paced, overrides a setting, or lacks the ads."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from adpace.config import Config
from adpace.inputs import is_shown_only
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from pacer.model.draws import keys_of
from pacer.model.plan import LogFacts
from pacer.model.settings import Settings
from pacer.policies.logged import Logged
from pacer.units import SECOND
from producers.log.log import Log
from producers.paced.auction import log_calendar
from producers.paced.exponent import logged_exponent
from producers.paced.floors import logged_floors
from producers.paced.noticing import Lasting, lasting
from producers.paced.survey import is_plain

WHAT_TO_EXPORT = (
    "Export what that pacer did: a table of campaign, ts and throttle or multiplier for --pacing "
    "(daily means will do), or the log's own throttle, multiplier or paced_bid, with the "
    "advertiser's own bid in `bid`"
)
_SHEET_COLUMNS = ("pacer", "curve", "min_spend", "roi_form", "roi_target")
_FAR_ABOVE = 2.0
"""Budgets up to this many times the log's are what the method has been checked on."""
_OTHER_EXPONENT = 0.05
_STALE = 7 * 24 * 3600 * SECOND
_LATE_START = 6 * 3600 * SECOND
_log = logging.getLogger("adpace.input")


def log_facts(log: Log, config: Config, rows: Sequence[Campaign]) -> LogFacts:
    """Return what a replay of the log keeps for its explanation."""
    kind = log.kind
    rebuilt = is_shown_only(log, config) or kind.paced
    return LogFacts(kind.shaded > kind.throttled, rebuilt, "\n".join(caveats(log, config, rows)))


def warn_first(log: Log, config: Config, rows: Sequence[Campaign]) -> None:
    """Log the caveats of one run."""
    for warning in (*caveats(log, config, rows), *_overridden_by_the_sheet(config, rows)):
        _log.warning("%s", warning)


def caveats(log: Log, config: Config, rows: Sequence[Campaign]) -> list[str]:
    """Return all that a user should hear before a replay's answer, the gravest first."""
    said = []
    if evidence := unrecorded_pacing(log, config, rows):
        said.append(
            f"the log seems to have been made under a pacer: {evidence}. It is replayed as if it "
            "had none, so another pacer, or a larger budget, will seem to gain far less than it "
            f"would. {WHAT_TO_EXPORT}"
        )
    said += _about_the_record(log, config, rows)
    said += _overridden_by_the_log(log, config.settings)
    return [*said, *_out_of_reach(log, config, rows)]


def unrecorded_pacing(log: Log, config: Config, rows: Sequence[Campaign]) -> str | None:
    """Return the evidence that a log with no pacing record was paced, or None."""
    if log.kind.paced or not rows or not (log.kind.slotted or log.kind.priced):
        return None
    calendar = log_calendar(config.settings)
    sheet = tuple((r.campaign, r.budget, r.budget_type, r.budget_group, r.billing) for r in rows)
    if (key := ("lasting", calendar, sheet)) not in log.learnt:
        log.learnt[key] = lasting(log.chunks(), log.span[0], rows, calendar)
    found: Lasting = log.learnt[key]
    if not found.shows_pacing:
        return None
    return (
        f"of the {found.spent:,} times that a campaign spent its day's budget, it still had ads "
        f"late in the day {found.late:,} times"
    )


def _overridden_by_the_sheet(config: Config, rows: Sequence[Campaign]) -> Iterator[str]:
    """Yield a warning for each setting that some campaigns have their own value for."""
    for key in _SHEET_COLUMNS:
        value = getattr(config.settings, key)
        count = sum(getattr(row, key) not in (None, value) for row in rows)
        if count and value != Settings.model_fields[key].default:
            yield (
                f"{key} is {value}, but the campaigns file gives {count:,} of its {len(rows):,} "
                f"campaigns their own {key}, which holds. Empty that column to set it for them too"
            )


def _about_the_record(log: Log, config: Config, rows: Sequence[Campaign]) -> Iterator[str]:
    settings, file = config.settings, config.input.pacing
    if log.pacing:
        first = min(int(steps.ts.min()) for steps in log.pacing.values())
        last = max(int(steps.ts.max()) for steps in log.pacing.values())
        named = np.unique(np.concatenate([steps.campaigns for steps in log.pacing.values()]))
        unknown = len(np.setdiff1d(named, keys_of([row.campaign for row in rows]))) * bool(rows)
        if not log.kind.paced:
            yield f"{file} holds back none of the log's ads. Check its campaigns and its times"
        if first > log.span[0] + _LATE_START:
            yield (
                f"{file} starts at {to_iso(first)} and the log at {to_iso(log.span[0])}, so the "
                "log counts as unpaced until then. A row holds from its time on: give a day's mean "
                "at that day's start"
            )
        if last < log.span[0] - _STALE:
            yield (
                f"{file} last changes at {to_iso(last)}, long before the log starts, so those "
                "values hold all through it. If its times are misread, set input.time_unit"
            )
        if unknown:
            yield f"{unknown:,} of the {len(named):,} campaigns in {file} are not in the sheet"
    if Logged not in {config.pacers.get(row.pacer or settings.pacer) for row in rows}:
        return
    if not log.kind.paced:
        yield "the log has no record of a pacer, so the pacer `logged` bids as `none` does"
    elif settings.budget_scale != 1 or settings.bid_scale != 1:
        yield (
            "the pacer `logged` holds campaigns back as in the log, whatever their budgets and "
            "bids. Your own pacer would react, so a larger budget seems to buy too little"
        )


def _overridden_by_the_log(log: Log, settings: Settings) -> Iterator[str]:
    for key, count in log.kind.with_column.items():
        if count and (value := getattr(settings, key)) != Settings.model_fields[key].default:
            whom = (
                "every search"
                if count == log.kind.searches
                else f"{count / log.kind.searches:.0%} of searches"
            )
            yield (
                f"{key} = {value:g} does nothing in {whom}, where the log has a {key} of its own. "
                f"To have the setting hold instead, use --set input.ignore={key}"
            )
    limit = settings.max_ads_per_advertiser or 0
    if limit > settings.slots and not log.kind.with_column["slots"]:
        yield f"max_ads_per_advertiser = {limit} has no effect, since slots is {settings.slots}"


def _out_of_reach(log: Log, config: Config, rows: Sequence[Campaign]) -> Iterator[str]:
    settings, kind, shown_only = config.settings, log.kind, is_shown_only(log, config)
    squashing = config.input.logged_settings(settings).squashing
    if kind.priced:
        flat = tuple(row.campaign for row in rows if row.billing == "impression")
        if (key := ("floors", squashing, flat)) not in log.learnt:
            log.learnt[key] = logged_floors(log.chunks(), squashing, keys_of(flat))
        for name, logged in log.learnt[key]._asdict().items():
            has_lower_bids = name == "min_cpc" and kind.lowest_bid < 0.99 * logged
            if getattr(settings, name) < 0.99 * logged and (shown_only or not has_lower_bids):
                yield (
                    f"the log's prices show a {name} of {logged:.4g}, and this run has "
                    f"{getattr(settings, name):g}. Ads that such a floor kept out are not in the "
                    "log, so impressions and clicks come out too low, and so does spend. To replay "
                    f"the log as it ran, use --set {name}={logged:.4g}"
                )
    if kind.priced and (shown_only or kind.paced):
        if "exponent" not in log.learnt:
            log.learnt["exponent"] = logged_exponent(log.chunk(0), not kind.multipliers_from_table)
        found = log.learnt["exponent"]
        if found is not None and abs(found - squashing) > _OTHER_EXPONENT:
            yield (
                f"the log's prices show a squashing of {found:.2f}, but are read as if it were "
                f"{squashing:g}, so the rebuilt bids are wrong. To replay the log as it ran, use "
                f"--set squashing={found:.2f}. To try another on it, add --set "
                f"input.auction.squashing={found:.2f}"
            )
    if shown_only and settings.min_cpc and is_plain(kind, settings, config.input):
        yield (
            "the losing bids are rebuilt as if the log had no min_cpc, and outside rivals with no "
            "row then fall under it, so clicks come out too high and prices too low. Give the "
            "log's own floor, or 0, with --set input.auction.min_cpc=FLOOR"
        )
    if shown_only and settings.slots > kind.highest_slot > 0:
        yield (
            f"slots is {settings.slots}, but the log never fills more than {kind.highest_slot}. "
            "The ads for further slots are not in it, so impressions and clicks come out too low"
        )
    if (shown_only or kind.paced) and settings.budget_scale > _FAR_ABOVE:
        yield (
            f"budget_scale is {settings.budget_scale:g}, far above the log's budgets. An ad cannot "
            "win a query that the log never gives it, so clicks and spend come out too low"
        )
