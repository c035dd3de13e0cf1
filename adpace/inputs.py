"""Opens what a run is given: its log and its campaigns, and the `step_unit` that suits them."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from adpace.config import Config
from adpace.progress import Progress, silent
from pacer.model.campaigns import Campaign
from pacer.model.settings import Settings
from pacer.policies.registry import settings_of
from pacer.units import MAX_BUDGET, Floats
from producers.log.batch import Chunk, candidates_of, named, optional
from producers.log.log import Log
from producers.log.pacing_record import PacingRecord
from producers.log.schedule import Schedule
from producers.readers.campaigns import read_campaigns
from producers.readers.pacing_table import read_pacing
from producers.readers.rejects import Rejects
from producers.sources.completion import read_log

if TYPE_CHECKING:
    from pacer.units import Array
    from producers.shown.runs import Rebuilder

_STEPPED = ("adaptive", "pid")
_DEAR_BID, _LARGE_BUDGET = 30, 20_000
"""Medians from which money is taken not to be in dollars, or the like."""
_STEPS_IN_A_BID, _STEPS_IN_A_BUDGET = 100, 3000
"""As the default has for a bid of 1, and a day's budget of 30."""
_BINS = 100
"""To a power of ten."""
_log = logging.getLogger("adpace.input")


def load_log(source: Any, config: Config, progress: Progress = silent) -> Log:
    """Decode a log. The result can be run again under any settings but `timezone` and `input`."""
    if isinstance(source, Log):
        return source
    with Rejects(config.input) as rejects:
        chunks = read_log(source, config.input, config.settings.timezone, rejects)
        log = spool(chunks, progress, load_pacing(config))
        log.rejected, log.drops_repeats = rejects.count, config.input.revision > 1
    if is_shown_only(log, config) or log.kind.paced:
        _log.warning("%s", log.kind.describe(config.input.shown_only))
    if not is_shown_only(log, config):
        log.kind.check_whole()
    for warning in log.kind.warnings(config.input.shown_only):
        _log.warning("%s", warning)
    return log


def load_pacing(config: Config) -> PacingRecord | None:
    """Read the table that `input.pacing` names, if it names one."""
    if config.input.pacing is None:
        return None
    return read_pacing(config.input.pacing, config.input, config.settings.timezone)


def is_shown_only(log: Log, config: Config) -> bool:
    return log.kind.is_shown_only(config.input.shown_only)


def schedule_of(log: Log, config: Config, rows: Sequence[Campaign] | None = None) -> Schedule:
    """Cut a log into windows, with the candidates that it leaves out put back.

    `rows` tell whose budget ran out, and when.
    """
    if rows is None and is_shown_only(log, config):
        _log.warning(
            "without --campaigns, those that ran out of budget in this log of shown ads stay "
            "out of its later auctions, so pacing will seem to gain less than it does"
        )
    settings = config.settings
    return Schedule(
        log, settings.calendar, settings.wrap_day, rebuilder_of(log, config, rows or ())
    )


def rebuilder_of(log: Log, config: Config, rows: Sequence[Campaign]) -> "Rebuilder | None":
    """None for a log that has every candidate: it lists its losers, and no pacer made it."""
    if not (is_shown_only(log, config) or log.kind.paced):
        return None
    from producers.shown.runs import Rebuilder

    return Rebuilder(log, rows, config.settings, config.input)


def learn_competition(
    history: Log | None, config: Config, rows: Sequence[Campaign]
) -> dict[str, "Array"]:
    """For a live run to store, if its history leaves candidates out. Otherwise empty."""
    rebuilder = rebuilder_of(history, config, rows) if history else None
    return rebuilder.competition.as_arrays() if rebuilder else {}


def load_history(source: Any, config: Config, progress: Progress = silent) -> Log | None:
    if source is None:
        return None
    if config.input.bad_rows_file:  # So that its bad rows do not replace the log's.
        path = Path(config.input.bad_rows_file)
        config = config.changed({"input.bad_rows_file": path.with_stem(f"{path.stem}-history")})
    if config.input.clicks:  # They are the log's.
        config = config.changed({"input.clicks": None})
    return load_log(source, config, progress)


def spool(
    chunks: Iterable[Chunk], progress: Progress = silent, pacing: PacingRecord | None = None
) -> Log:
    def on_chunk(chunk: Chunk) -> None:
        progress("Reading", chunk.done or 0, None if chunk.done is None else 1)

    def on_merge(done: float) -> None:
        progress("Reading", 1, 1)
        progress("Sorting", done, 1)

    log = Log(chunks, on_chunk, on_merge, pacing)
    progress("Reading", 1, 1)
    return log


def load_campaigns(source: Any, config: Config) -> list[Campaign]:
    if isinstance(source, list) and source and isinstance(source[0], Campaign):
        return source
    return read_campaigns(source, config.input, config.settings.timezone)


def chosen_step_units(
    config: Config, rows: Sequence[Campaign] | None, log: Log | None
) -> dict[str, float]:
    """Return, by dotted key, each `step_unit` that is not given and whose default does not suit.

    It comes from the log's bids, or with no log from the budgets.
    """
    unset = [name for name in _STEPPED if "step_unit" not in config.settings.tables.get(name, {})]
    if not unset or config.input.revision < 2:
        return {}
    what, size, steps = (
        ("bid", _dear_bid(log), _STEPS_IN_A_BID)
        if log
        else ("daily budget", _large_budget(rows or ()), _STEPS_IN_A_BUDGET)
    )
    if size is None:
        return {}
    unit, said = float(f"{size / steps:.2g}"), log.said if log else set()
    used = {row.pacer or config.settings.pacer for row in rows} if rows else set(unset)
    for name in sorted(used.intersection(unset) - said):
        said.add(name)
        _log.warning(
            "the median %s is about %s, for which the default step is too small, so %s.step_unit "
            "is %g. Set it to choose another",
            *(what, f"{float(f'{size:.2g}'):,.0f}", name, unit),
        )
    return {f"{name}.step_unit": unit for name in unset}


def step_units_of(run: Settings, config: Config) -> dict[str, float]:
    """Return the steps that a run has come to use in place of those of `config`."""
    units = {name: run.tables.get(name, {}).get("step_unit") for name in _STEPPED}
    return {
        f"{name}.step_unit": unit
        for name, unit in units.items()
        if unit
        and unit != settings_of(name, config.pacers, config.settings).model_dump()["step_unit"]
    }


def with_step_units(config: Config, units: dict[str, float]) -> Config:
    tables = dict(config.settings.tables)
    for key, unit in units.items():
        name = key.removesuffix(".step_unit")
        tables[name] = {**tables.get(name, {}), "step_unit": unit}
    settings = config.settings.model_copy(update={"tables": tables})
    return replace(config, settings=settings, given={**config.given, **units}) if units else config


def _dear_bid(log: Log) -> float | None:
    """Return the median of the campaigns' bids, or of prices where they lack one, if it is dear."""
    if "dear bid" not in log.learnt:
        counts = np.zeros(10 * _BINS, np.int64)
        for batch in log.chunks():
            columns = candidates_of(batch)[1]
            bids: Floats = columns["bid"].to_numpy()
            if "price" in columns:
                bids = np.where(np.isnan(bids), optional(columns, "price"), bids)
            ours = named(columns["campaign"]) & (bids > 0)
            dear = bids[ours & (bids >= _DEAR_BID)]
            counts[0] += np.count_nonzero(ours) - len(dear)
            counts += np.bincount(
                np.rint(np.log10(dear) * _BINS).astype(int), minlength=len(counts)
            )
        middle = int(counts.cumsum().searchsorted(counts.sum() / 2))
        log.learnt["dear bid"] = 10 ** (middle / _BINS) if middle else None
    return log.learnt["dear bid"]


def _large_budget(rows: Sequence[Campaign]) -> float | None:
    budgets = [
        row.budget / (1 if row.budget_type in ("daily", "average") else 30)
        for row in rows
        if 0 < row.budget < MAX_BUDGET
    ]
    middle = float(np.median(budgets or [0]))
    # In dollars too, some budgets are set so high that they never bind. But not nearly all are.
    low = float(np.quantile(budgets or [0], 0.1, method="lower"))
    return middle if middle >= _LARGE_BUDGET and low >= _LARGE_BUDGET / 4 else None
