"""Sets the two outcomes side by side, and words the verdict."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from adpace.config import Config
from adpace.inputs import is_shown_only
from adpace.progress import Progress, silent
from adpace.validation.causes import Cause, find_causes, pctr_is_low, slot_ratios
from adpace.validation.logged import Logged
from adpace.validation.outcomes import COUNTED, Outcome, replay, unpaced
from adpace.validation.units import converted, wrong_unit
from pacer.model.campaigns import Campaign
from pacer.units import Array, Floats
from producers.log.log import Log

FORMAT_VERSION = 1
METRICS = (*COUNTED, "cpc")
CLOSE = 1.0
"""In percent."""
MANY_CLICKS = 100
FEW_SEARCHES = 20
"""A query with fewer says little of its losing bids."""
_WORDS = {"cpc": "CPC", "min_cpc": "minimum CPC", "status": "campaign status", "pctr": "low pctr"}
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
) -> dict[str, Any]:
    """What `--json` prints. With `try_settings`, it replays again under those that it fitted."""
    follows_clicks = config.settings.clicks == "counterfactual"
    config, rows = unpaced(config, rows)
    shown_only = is_shown_only(log, config)
    report: dict[str, Any] = {"format_version": FORMAT_VERSION, "shown_only": shown_only}
    if not (log.kind.slotted or log.kind.priced):
        nothing: dict[str, Any] = {"total": {}, "by_hour": {}, "campaigns": {}, "causes": []}
        nothing |= {"settings": {}, "with_settings": {}, "notes": []}
        return report | {"verdict": _UNCHECKED, "matches": None, **nothing}

    progress("Validating", 0, 3)
    first = logged = Logged(log, rows, config.settings, shown_only)
    known = np.array([True, first.sample.clicked.any(), log.kind.priced > 0])
    known[1] |= first.outcome.total[1] > 0
    progress("Validating", 1, 3)
    replayed = replay(config, rows, log)
    progress("Validating", 2, 3)
    causes = []
    if unit := wrong_unit(logged, config):
        causes.append(unit)
        if unit.settings:
            log, rows = converted(log, rows, config, config.changed(unit.settings))
            logged = Logged(log, rows, config.settings, shown_only)
    causes += find_causes(logged)
    if follows_clicks and first.outcome.total[0] > 1_000 and not known[1]:
        message = "The log has no clicks, so a replay finds none in the slots that it showed."
        causes.append(Cause("no_clicks", message, {"clicks": "random"}))

    total = _beside(first.outcome.total, replayed.total, known)
    settings = {key: value for cause in causes for key, value in cause.settings.items()}
    after = {}
    if settings and try_settings:
        fitted = replay(config.changed(settings), rows, log)
        after = _beside(logged.outcome.total, fitted.total, known)
    if not _is_close(after or total) and (after or not causes):
        causes += [] if any(not cause.settings for cause in causes) else [_UNEXPLAINED]
    progress("Validating", 3, 3)
    hours = zip(first.outcome.by_hour, replayed.by_hour, strict=True)
    campaigns = zip(rows, first.outcome.by_campaign, replayed.by_campaign, strict=True)
    rare = _share_of_rare_queries(logged) if shown_only else 0.0
    return report | {
        "verdict": _verdict(total, causes, shown_only, rare),
        "matches": _is_close(total) and not causes,
        "total": total,
        "by_hour": {
            f"{hour:02}:00": _beside(own, its, known)
            for hour, (own, its) in enumerate(hours)
            if own.any() or its.any()
        },
        "campaigns": {row.campaign: _beside(own, its, known) for row, own, its in campaigns},
        "causes": [*map(asdict, causes)],
        "settings": settings,
        "with_settings": after,
        "notes": _notes(first, replayed, known),
    }


def _beside(logged: Floats, replayed: Floats, known: Array) -> dict[str, Any]:
    """Each metric's two figures, and the gap in percent. None stands for what is not known."""

    def figures(counts: Floats) -> list[float | None]:
        _, clicks, spend = counts
        cpc = spend / clicks if clicks else np.nan
        return [None if np.isnan(each) else round(float(each), 6) for each in (*counts, cpc)]

    pairs = zip(figures(np.where(known, logged, np.nan)), figures(replayed), strict=True)
    return {
        metric: {"logged": own, "replayed": its, "gap": _gap(own, its)}
        for metric, (own, its) in zip(METRICS, pairs, strict=True)
    }


def _gap(logged: float | None, replayed: float | None) -> float | None:
    if logged is None or replayed is None or (replayed and not logged):
        return None
    return 100 * (replayed / logged - 1) if logged else 0.0


def _is_close(total: dict[str, Any]) -> bool:
    return all(abs(figures["gap"] or 0) <= CLOSE for figures in total.values())


def _share_of_rare_queries(logged: Logged) -> float:
    """Of the searches that the losing bids are learnt from. NaN if the log names no query."""
    _, searches = np.unique(logged.sample.query, return_counts=True)
    if not logged.has_queries:
        return np.nan
    return float(searches[searches < FEW_SEARCHES].sum() / searches.sum())


def _verdict(total: dict[str, Any], causes: list[Cause], shown_only: bool, rare: float) -> str:
    def word(name: str) -> str:
        return _WORDS.get(name, name.replace("_", " "))

    gaps = {name: figures["gap"] for name, figures in total.items() if figures["gap"] is not None}
    names = ", ".join(word(each.cause) for each in causes if each is not _UNEXPLAINED)
    if not _is_close(total):
        far = (f"{word(name)} {gap:+,.1f}%" for name, gap in gaps.items() if abs(gap) > CLOSE)
        why = f"Likely cause: {names}" if names else "No setting explains it"
        return f"With no pacing, the replay differs from the log: {', '.join(far)}. {why}."
    *others, last = [name for name in COUNTED if name in gaps] or ["impressions"]
    listed = f"{', '.join(others)} and {last}" if others else last
    said = f"With no pacing, the replay gives the log's {listed} within {CLOSE:g}%"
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
    if pctr_is_low(logged):
        listed = ", ".join(f"{each:.2f}" for each in slot_ratios(logged)[0])
        notes.append(
            f"By slot, clicks are {listed} times pctr. A slot factor cannot pass 1, so none is "
            "fitted."
        )
    if logged.strangers:
        notes.append(
            f"{logged.strangers:,} impressions are left out: the sheet lacks their campaigns."
        )
    return notes
