"""Where a run's files go. They are written aside and moved in last, so a failure harms nothing."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from adpace.config import Config
from adpace.inputs import step_units_of, with_step_units
from adpace.results.auctions import AUCTIONS, AuctionWriter
from adpace.results.explanation import EXPLANATION, explanation_table
from adpace.results.recorder import FORMAT_VERSION, LONGER_BUDGETS, Recorder, live_columns
from adpace.results.result import CAMPAIGN_WINDOWS, SETTINGS, SUMMARY, TABLES, WINDOWS, Result
from pacer.engine.state import ClosedWindow
from pacer.errors import InputError
from pacer.model.rules import Rules
from pacer.reports.summary import Aggregator
from producers.writers import replacing

REPORT = "report.html"


def summary_json(summary: dict[str, Any]) -> bytes:
    return orjson.dumps(summary, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


class Recording:
    """An Observer that keeps a run's tables: in the folder `staging`, or else in memory."""

    def __init__(self, config: Config, staging: Path | None, out: Path | None) -> None:
        self.config = config
        """The run's settings, with bad rows sent to the run folder unless they have a file."""
        if out and config.input.skip_bad_rows and not config.input.bad_rows_file:
            names = chain(["bad-rows.csv"], (f"bad-rows-{number}.csv" for number in count(2)))
            unused = next(out / name for name in names if not (out / name).exists())
            self.config = config.changed({"input.bad_rows_file": unused})
        self._staging, self._out = staging, out
        self._sinks: dict[str, Any] = {
            name: staging / name if staging else pa.BufferOutputStream()
            for name in (WINDOWS, CAMPAIGN_WINDOWS)
        }
        self._recorder: Recorder | None = None
        self._aggregator: Aggregator | None = None
        self._auctions: AuctionWriter | None = None
        self.explains = out is not None

    def auction_writer(self) -> AuctionWriter:
        """A second observer, whose file `finish` moves in with the rest."""
        if self._staging is None:
            raise InputError("auctions.parquet goes in a run folder: give --out DIR")
        if self.config.settings.has_ledger:
            raise InputError(
                "--auctions is not for steering mode, where clicks are billed after their auctions"
            )
        self._auctions = AuctionWriter(self._staging / AUCTIONS, self.config.settings)
        return self._auctions

    def __call__(self, aggregator: Aggregator, closed: ClosedWindow, rules: Rules | None) -> None:
        self._aggregator = aggregator
        if self._recorder is None:
            engine = aggregator.engine
            self.config = with_step_units(self.config, step_units_of(engine.settings, self.config))
            more = [*engine.duals, *LONGER_BUDGETS * engine.limits.any_longer]
            self._started(
                live_columns(self.config.pacers) if engine.plan.settings_may_change else more
            )
        self._started([])(aggregator, closed, rules)

    def finish(self, summary: dict[str, Any]) -> Result:
        used = (row["pacer"] for row in summary["campaigns"].values())
        summary, settings = versioned(summary), self.config.as_table(used)
        self._started([]).close()
        if self._staging is None or self._out is None:
            return Result(summary, settings, {k: v.getvalue() for k, v in self._sinks.items()})
        refuse_live_folder(self._out)
        (self._staging / SETTINGS).write_text(tomli_w.dumps(settings), "utf-8")
        (self._staging / SUMMARY).write_bytes(summary_json(summary))
        if self._auctions is not None:
            self._auctions.close()
        if self._aggregator is not None:
            write_explanation(self._aggregator, self._staging / EXPLANATION)
        if (self._out / SUMMARY).exists():
            for name in (REPORT, EXPLANATION, AUCTIONS):  # Of the run that this one replaces.
                (self._out / name).unlink(missing_ok=True)
        for path in sorted(self._staging.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(self._out / path.name)
        return Result(summary, settings, {name: self._out / name for name in TABLES})

    def _started(self, traced: list[str]) -> Recorder:
        if self._recorder is None:
            self._recorder = Recorder(self._sinks[WINDOWS], self._sinks[CAMPAIGN_WINDOWS], traced)
        return self._recorder


def write_explanation(aggregator: Aggregator, path: Path) -> None:
    """Write the table of explanations, unless the run counted no auction."""
    if (table := explanation_table(aggregator)) is not None:
        with replacing(path) as draft:
            pq.write_table(table, draft)


def versioned(summary: dict[str, Any]) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION} | summary


def refuse_live_folder(folder: Path) -> None:
    """Refuse to overwrite a live run's folder, whose days Kafka may no longer have."""
    if (folder / WINDOWS).is_dir() or (folder / CAMPAIGN_WINDOWS).is_dir():
        raise InputError(
            f"{folder} holds the days of a live run, which a replay would replace. "
            "Give another --out"
        )


@contextmanager
def recording(
    config: Config, out: str | os.PathLike[str] | None, may_be_live: bool = False
) -> Iterator[Recording]:
    """Start to record a run, once `out` proves writable. It only changes at `finish`."""
    if out is None:
        yield Recording(config, None, None)
        return
    folder = Path(out).absolute()
    if not may_be_live:
        refuse_live_folder(folder)
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write the run folder {out}: {reason}") from None
    try:
        yield Recording(config, staging, folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if not existed:
            with suppress(OSError):  # It stays if the run filled it.
                folder.rmdir()
