"""Opens what a run is given: its log and its campaigns, as paths or as tables."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adpace.config import Config
from adpace.progress import Progress, silent
from pacer.model.campaigns import Campaign
from producers.log.batch import Chunk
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
