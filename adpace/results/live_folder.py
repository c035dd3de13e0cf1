"""A live run's folder. Each day is written as it ends, and a restart goes on after the last.

Its two tables are folders with a Parquet file a day, which pandas, Polars and Arrow read as one.
"""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import tomli_w

from adpace.config import Config
from adpace.results.explanation import EXPLANATION
from adpace.results.migrations import make_table_folder
from adpace.results.recorder import Recorder, live_columns
from adpace.results.result import CAMPAIGN_WINDOWS, SETTINGS, SUMMARY, WINDOWS
from adpace.results.run_folder import REPORT, summary_json, versioned, write_explanation
from pacer.engine.state import ClosedWindow
from pacer.errors import InputError
from pacer.model.rules import Rules
from pacer.reports.summary import Aggregator
from producers.kafka.codec import Unreadable, decode, encode
from producers.writers import replacing
from streams.records.run import Checkpoint

PROGRESS = "progress.bin"
_TABLES = (WINDOWS, CAMPAIGN_WINDOWS)
_PROBE_BYTES = 2**20


@dataclass(frozen=True)
class _Progress:
    run: str
    """Tells this run from any other."""
    checkpoint: Checkpoint | None = None
    """As the last whole day ended."""


class LiveFolder:
    """Keeps a live run's folder up to date as its windows close."""

    def __init__(self, config: Config, out: str, run: str, start: int) -> None:
        self._config, self.path = config, Path(out).absolute()
        self._staging = self.path / f".day-{os.getpid()}"
        self._run, self._start = run, start
        self._recorder: Recorder | None = None
        self._file = ""
        self._first_window: int | None = None
        self.written: Checkpoint | None = None

    def open(self) -> None:
        """Find where the folder left off, and check that it takes a write."""
        self.path.mkdir(parents=True, exist_ok=True)
        self.written = self._read_progress().checkpoint
        for left in self.path.glob(
            ".day-*"
        ):  # A worker that was killed leaves its day in progress.
            shutil.rmtree(left, ignore_errors=True)
        self._staging.mkdir()
        (probe := self._staging / "probe").write_bytes(bytes(_PROBE_BYTES))
        probe.unlink()

    def drop_day(self) -> None:
        """Discard what is not written yet. Kafka has its windows."""
        recorder, self._recorder = self._recorder, None
        if recorder is not None:
            with suppress(Exception):  # The disk may be why it is dropped.
                recorder.close()
        shutil.rmtree(self._staging, ignore_errors=True)

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        if self._recorder is None:
            traced = live_columns(self._config.pacers)
            self._recorder = Recorder(
                self._staging / WINDOWS, self._staging / CAMPAIGN_WINDOWS, traced
            )
            self._file = f"{aggregator.engine.calendar.date_of(closed.day.start)}.parquet"
        if self._first_window is None:
            self._first_window = closed.bounds[0]
        self._recorder(aggregator, closed, rules)

    def end_day(self, aggregator: Aggregator, checkpoint: Checkpoint) -> None:
        self.written = checkpoint
        self.write(aggregator)

    def write(self, aggregator: Aggregator) -> None:
        """Write the day so far, the summary, and last the mark that a restart goes on from."""
        summary = aggregator.summary()
        if self._recorder is not None:
            self._recorder.close()
        for name in _TABLES:
            make_table_folder(self.path / name, self._start, self._first_window or 2**62)
            if self._recorder is not None:
                (self._staging / name).replace(self.path / name / self._file)
        self._recorder = None
        config = replace(self._config, settings=aggregator.engine.settings)
        settings = config.as_table(row["pacer"] for row in summary["campaigns"].values())
        (self.path / REPORT).unlink(missing_ok=True)  # It shows an earlier moment.
        write_explanation(aggregator, self.path / EXPLANATION)
        for name, data in (
            (SETTINGS, tomli_w.dumps(settings).encode()),
            (SUMMARY, summary_json(versioned(summary))),
            (PROGRESS, encode(_Progress(self._run, self.written))),
        ):
            with replacing(self.path / name) as draft:
                draft.write_bytes(data)

    def _read_progress(self) -> _Progress:
        path = self.path / PROGRESS
        try:
            progress = (
                decode(_Progress, path.read_bytes()) if path.exists() else _Progress(self._run)
            )
        except Unreadable as error:
            raise InputError(f"{path} is damaged ({error}). Give another --out") from None
        if progress.run != self._run:
            raise InputError(f"{self.path} holds the days of another live run. Give another --out")
        return progress
