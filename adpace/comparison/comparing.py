"""`compare`: a log, its campaigns and some pacers in, a comparison out."""

import logging
from collections.abc import Mapping, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from adpace.caveats import caveats, unrecorded_pacing
from adpace.comparison.arms import Arm, logged_auction, make_arms
from adpace.comparison.breakdown import across_days, as_cells, by_campaign, by_group
from adpace.comparison.conclusion import conclude
from adpace.comparison.groups import Groups, groups_by
from adpace.comparison.intervals import CONFIDENCE, paired_change
from adpace.comparison.result import COMPARED, FORMAT_VERSION, Comparison
from adpace.comparison.runner import Run, Runner
from adpace.config import Config, configure, flatten, from_file
from adpace.inputs import load_campaigns, load_history, load_log
from adpace.progress import Progress, silent
from adpace.results.run_folder import recording
from adpace.validation.validating import validate
from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from producers.log.log import Log

_NO_LEADER = (
    "No leader is named: the log seems to have been paced, and with no record of that pacer these "
    "changes are not the ones that a switch would bring."
)
_log = logging.getLogger("adpace.compare")


def compare(
    log: Any,
    campaigns: Any,
    pacers: Sequence[Any] = (),
    *,
    seeds: int = 5,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    history: Any = None,
    out: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
    jobs: int | None = None,
    by: str | None = None,
    **settings: Any,
) -> Comparison:
    """Run each pacer under `seeds` seeds, and set it against the first.

    A pacer is a name or a subclass of `adpace.Pacer`. `sweep` gives the values to try for some
    settings, `out` is a folder for comparison.json, and `jobs` limits the runs at a time. `by`
    groups the campaigns by a column of their sheet, or by the size of their "budget". The rest is
    as for `simulate`.

        result = adpace.compare("searches.parquet", "campaigns.csv", ["none", "adaptive"],
                                sweep={"adaptive.budget_step": [0.001, 0.01]})
        result.to_pandas()
    """
    if isinstance(pacers, str | type):
        pacers = [pacers]
    if pacers and "pacer" in settings:
        raise InputError("give `pacers` or `pacer`, not both")
    sources = from_file(config) | dict(flatten(settings))
    # The pacers are loaded first, since the settings may hold a table for any of them.
    loaded = configure({"plugins": sources.get("plugins", ())})
    for pacer in pacers:
        loaded = loaded.changed({"pacer": pacer})
    given = configure(sources, pacers=loaded.pacers)
    return run(given, log, campaigns, pacers, seeds, sweep or {}, history, out, jobs, by=by)


def run(
    config: Config,
    log: Any,
    campaigns: Any,
    pacers: Sequence[Any],
    seeds: int,
    sweep: Mapping[str, Sequence[Any]],
    history: Any = None,
    out: str | PathLike[str] | None = None,
    jobs: int | None = None,
    progress: Progress = silent,
    by: str | None = None,
) -> Comparison:
    for name, count in (("seeds", seeds), ("jobs", 1 if jobs is None else jobs)):
        if not isinstance(count, Integral) or isinstance(count, bool) or count < 1:
            raise InputError(f"{name} is {count!r}: it should be a whole number from 1")
    numbers = list(range(config.settings.seed, config.settings.seed + seeds))
    with recording(config, out) as record:
        config = record.config
        rows = load_campaigns(campaigns, config)
        # A mistake in the arms is named before the log is read, which may take long.
        expects_record = config.input.names_a_pacing_record
        arms = make_arms(config, rows, pacers, sweep, expects_record)
        groups = {} if by is None else groups_by(by, rows, campaigns, config)
        decoded = load_log(log, config, progress)
        if decoded.kind.paced != expects_record:
            arms = make_arms(config, rows, pacers, sweep, decoded.kind.paced)
        config = config.changed(logged_auction(config, arms[0]))
        warnings = _warnings(decoded, config, rows, arms)
        runner = Runner(
            config, rows, decoded, load_history(history, config, progress), jobs, progress
        )
        # By seed first, so that an arm that cannot run fails early.
        trials = [arm.settings | {"seed": seed} for seed in numbers for arm in arms]
        flat = runner.run(trials, by_campaign=True, warn=True)
        runs = [flat[at :: len(arms)] for at in range(len(arms))]
        summary = {
            "format_version": FORMAT_VERSION,
            "warnings": warnings,
            "baseline": arms[0].name,
            "seeds": numbers,
            "confidence": CONFIDENCE,
            **{name: flat[0].headline[name] for name in ("searches", "rejected", "duplicates")},
            "campaigns": len(rows),
            "days": len(np.unique(flat[0].windows["day"])),
            "by": by,
            "arms": [
                _judge(arm, own, runs[0]) | _for_whom(rows, groups, own, runs[0])
                for arm, own in zip(arms, runs, strict=True)
            ],
        }
        baseline = config.changed(arms[0].settings)
        checked = validate(baseline, rows, decoded, progress, try_settings=False)
        summary |= {
            "notes": _notes(summary["arms"], seeds),
            "validation": checked["verdict"]
            + " See `adpace validate`." * (checked["matches"] is False),
            "conclusion": _NO_LEADER
            if unrecorded_pacing(decoded, config, rows)
            else conclude([arm.name for arm in arms], runs),
        }
        named = {arm.pacer for arm in arms} | {row.pacer for row in rows}
        settings = baseline.as_table(name for name in baseline.pacers if name in named)
        comparison = Comparison(summary, settings, [_by_window(own) for own in runs])
        if out is not None:
            comparison.write(Path(out))
        return comparison


def _warnings(log: Log, config: Config, rows: Sequence[Campaign], arms: Sequence[Arm]) -> list[str]:
    """Log what the log cannot answer for some arm, before any is run, and return that."""
    said = [each for arm in arms for each in caveats(log, config.changed(arm.settings), rows)]
    for warning in (distinct := list(dict.fromkeys(said))):
        _log.warning("%s", warning)
    return distinct


def _judge(arm: Arm, runs: Sequence[Run], baseline: Sequence[Run]) -> dict[str, Any]:
    metrics = {}
    for name in COMPARED:
        if name in runs[0].headline:
            values = [run.headline[name] for run in runs]
            change = paired_change([run.headline.get(name) for run in baseline], values)
            metrics[name] = {
                "mean": None if None in values else fmean(values),
                "change": change.percent,
                "low": change.low,
                "high": change.high,
                "values": values,
            }
    digests = [run.headline["digest"] for run in runs]
    return {
        "name": arm.name,
        "pacer": arm.pacer,
        "settings": arm.swept,
        "varies": len(set(digests)) > 1,
        "digests": digests,
        "metrics": metrics,
    }


def _for_whom(
    rows: Sequence[Campaign], groups: Groups, runs: Sequence[Run], baseline: Sequence[Run]
) -> dict[str, Any]:
    return by_campaign([row.campaign for row in rows], runs, baseline) | {
        "groups": by_group(groups, runs, baseline),
        "across_days": as_cells(across_days(runs, baseline)),
    }


def _notes(arms: list[dict[str, Any]], seeds: int) -> list[str]:
    if seeds == 1:
        return ["One seed gives no interval. Use more to see how much of a change is luck."]
    fixed = [arm["name"] for arm in arms if not arm["varies"]]
    if len(fixed) == len(arms):
        return [
            "Seeds do not vary this result: each gave the same run, as no random draw decided a "
            "click or a throttle. The changes are exact for this log only."
        ]
    notes = [
        "Intervals cover the luck of clicks and throttles on this log, not that of other days."
    ]
    if fixed:
        notes.append(f"Every seed gave the same run for: {', '.join(fixed)}.")
    return notes


def _by_window(runs: Sequence[Run]) -> dict[str, list[Any]]:
    windows = runs[0].windows
    return {
        "window_start": [to_iso(start) for start in windows["start"].tolist()],
        "searches": windows["searches"].tolist(),
        "spend": np.mean([run.windows["spend"] for run in runs], 0).round(6).tolist(),
    }
