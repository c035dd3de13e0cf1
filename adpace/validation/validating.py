"""Sets the two outcomes side by side, and words the verdict."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adpace.config import Config
from adpace.inputs import is_shown_only
from adpace.progress import Progress, silent
from adpace.validation.causes import Cause
from adpace.validation.fitting import Trials, find_causes
from adpace.validation.gaps import CLOSE, beside, is_close
from adpace.validation.logged import Logged
from adpace.validation.outcomes import COUNTED, Outcome, as_logged, replay
from pacer.model.campaigns import Campaign
from pacer.units import Array
from producers.log.log import Log

FORMAT_VERSION = 1
MANY_CLICKS = 100
FEW_SEARCHES = 20
"""A query with fewer says little of its losing bids."""
_HOURLY_DRIFT = 0.02
"""The share of the spend that a pacer's copy may be ahead of the log by, or behind it."""
_WORDS = {
    "cpc": "CPC",
    "min_cpc": "minimum CPC",
    "status": "campaign status",
    "pctr": "biased pctr",
    "paced": "a pacer with no record",
    "floors": "floors by query",
}
_UNDER = {"none": "With no pacing", "logged": "With the log's own pacing"}
_UNCHECKED = "The replay cannot be checked, as the log has neither shown_at nor price."
_UNEXPLAINED = Cause(
    "unexplained",
    "A gap remains that no setting closes. The ad server may have paced or filtered these ads, "
    "checked budgets at another rate (see budget_check and window_seconds) or priced them by "
    "another rule.",
)


def validate(
    config: Config,
    rows: Sequence[Campaign],
    log: Log,
    progress: Progress = silent,
    try_settings: bool = True,
    pacer: Any = None,
) -> dict[str, Any]:
    """Replay the log under `pacer`, or else as it was paced, and return what `--json` prints.

    With `try_settings`, it replays again under those that it fitted, and keeps those that help.
    """
    follows_clicks = config.settings.clicks == "counterfactual"
    config, rows = as_logged(config, rows, pacer or ("logged" if log.kind.paced else "none"))
    shown_only = is_shown_only(log, config)
    report: dict[str, Any] = {"format_version": FORMAT_VERSION, "shown_only": shown_only}
    report["pacer"] = pacer = config.settings.pacer
    if not (log.kind.slotted or log.kind.priced):
        nothing: dict[str, Any] = {"total": {}, "by_hour": {}, "campaigns": {}, "causes": []}
        nothing |= {"settings": {}, "floors": {}, "with_settings": {}, "notes": []}
        return report | {"verdict": _UNCHECKED, "matches": None, **nothing}

    progress("Validating", 0, 3)
    first = Logged(config, rows, log)
    known = np.array([True, first.sample.clicked.any(), log.kind.priced > 0])
    known[1] |= first.outcome.total[1] > 0
    progress("Validating", 1, 3)
    replayed = replay(config, rows, log)
    progress("Validating", 2, 3)
    causes, logged = find_causes(first)
    if pacer not in _UNDER:
        causes += _out_of_step(first.outcome, replayed, known, pacer)
    if follows_clicks and first.outcome.total[0] > 1_000 and not known[1]:
        message = "The log has no clicks, so a replay finds none in the slots that it showed."
        causes.append(Cause("no_clicks", message, {"clicks": "random"}))

    total = beside(first.outcome.total, replayed.total, known)
    after: dict[str, Any] = {}
    if try_settings:
        causes, after = Trials(first, logged.outcome, total, known).helpful(causes)
    if not is_close(after or total) and (after or not causes):
        causes += [] if any(not cause.settings for cause in causes) else [_UNEXPLAINED]
    progress("Validating", 3, 3)
    hours = zip(first.outcome.by_hour, replayed.by_hour, strict=True)
    campaigns = zip(rows, first.outcome.by_campaign, replayed.by_campaign, strict=True)
    rare = _share_of_rare_queries(logged) if shown_only else 0.0
    named = [cause for cause in causes if not (cause.minor and is_close(total))]
    return report | {
        "verdict": _verdict(total, named, pacer, shown_only, rare),
        "matches": is_close(total) and all(cause.minor for cause in causes),
        "total": total,
        "by_hour": {
            f"{hour:02}:00": beside(own, its, known)
            for hour, (own, its) in enumerate(hours)
            if own.any() or its.any()
        },
        "campaigns": {row.campaign: beside(own, its, known) for row, own, its in campaigns},
        "causes": [
            {"cause": c.cause, "message": c.message, "settings": c.settings} for c in causes
        ],
        "settings": {key: value for cause in causes for key, value in cause.settings.items()},
        "floors": next((cause.floors for cause in causes if cause.floors), {}),
        "with_settings": after,
        "notes": _notes(first, replayed, known),
    }


def _out_of_step(logged: Outcome, replayed: Outcome, known: Array, pacer: str) -> list[Cause]:
    """Return a cause if the pacer spends at other hours than the log's did.

    Budgets bring most pacers to the same totals, so those alone do not tell a copy from another.
    """
    column = int(np.flatnonzero(known)[-1])
    own, its = (np.cumsum(each.by_hour[:, column]) for each in (logged, replayed))
    if not (own[-1] and its[-1]):
        return []
    own, its = own / own[-1], its / its[-1]
    hour, luck = int(np.abs(its - own).argmax()), max(logged.total[min(column, 1)], 1) ** -0.5
    if abs(its[hour] - own[hour]) <= max(_HOURLY_DRIFT, luck):
        return []
    message = (
        f"By {hour + 1:02}:00, {pacer} has {its[hour]:.0%} of its {COUNTED[column]} and the log "
        f"{own[hour]:.0%}, so it does not pace as the log's own pacer did."
    )
    return [Cause("pacer", message)]


def _share_of_rare_queries(logged: Logged) -> float:
    """Of the searches that the losing bids are learnt from. NaN if the log names no query."""
    _, searches = np.unique(logged.sample.query, return_counts=True)
    if not logged.queries:
        return np.nan
    return float(searches[searches < FEW_SEARCHES].sum() / searches.sum())


def _verdict(
    total: dict[str, Any], causes: list[Cause], pacer: str, shown_only: bool, rare: float
) -> str:
    def word(name: str) -> str:
        return _WORDS.get(name, name.replace("_", " "))

    under = _UNDER.get(pacer, f"With the pacer {pacer}")
    gaps = {name: figures["gap"] for name, figures in total.items() if figures["gap"] is not None}
    names = ", ".join(word(each.cause) for each in causes if each is not _UNEXPLAINED)
    if not is_close(total):
        far = (f"{word(name)} {gap:+,.1f}%" for name, gap in gaps.items() if abs(gap) > CLOSE)
        why = f"Likely cause: {names}" if names else "No setting explains it"
        return f"{under}, the replay differs from the log: {', '.join(far)}. {why}."
    *others, last = [name for name in COUNTED if name in gaps] or ["impressions"]
    listed = f"{', '.join(others)} and {last}" if others else last
    said = f"{under}, the replay gives the log's {listed} within {CLOSE:g}%"
    if names:
        return f"{said}, but the log and the settings disagree on: {names}."
    if shown_only and total["spend"]["logged"] is None:
        return f"{said}, but with no prices its losing bids are guesses."
    if np.isnan(rare):
        return f"{said}, but with no queries its losing bids are rough."
    if rare > 0.25:
        return (
            f"{said}, but {rare:.0%} of its searches have a rare query, so its losing bids are "
            "rough."
        )
    return f"{said}."


def _notes(logged: Logged, replayed: Outcome, known: Array) -> list[str]:
    own, notes = logged.outcome.by_campaign, []
    if (large := own[:, 1] >= MANY_CLICKS).any():
        far = np.abs(replayed.by_campaign - own) > CLOSE / 100 * own
        close = int((large & ~(far & known)[:, 1:].any(1)).sum())
        notes.append(
            f"Of {large.sum():,} campaigns with {MANY_CLICKS} clicks or more, {close:,} come "
            f"within {CLOSE:g}% in clicks{' and spend' * bool(known[2])}."
        )
    if logged.shown_only:
        notes.append(
            "The losing bids are drawn to fit the log, so a match checks the settings and the "
            "sheet, not those draws. A pacer's change remains an estimate."
        )
    if logged.strangers:
        notes.append(
            f"{logged.strangers:,} impressions are left out: the sheet lacks their campaigns."
        )
    return notes
