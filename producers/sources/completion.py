"""Completes a log that lacks ids, candidates or click rates, as the `input` settings ask."""

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.units import Floats, Ints
from producers.log.batch import Chunk, build, candidates_of, with_candidates
from producers.readers.formats.sources import expand
from producers.readers.formats.tables import can_be_read_twice, is_files, name_of
from producers.readers.rejects import Fault, Rejects
from producers.readers.search_log import Observer, read_chunks
from producers.readers.settings import ReadSettings
from producers.retrieval.keywords import KeywordSheet, read_keywords
from producers.retrieval.logged import Logged
from producers.retrieval.one_account import by_ad_rank
from producers.retrieval.queries import Listings, searches_of
from producers.retrieval.rates import Rates
from producers.sources.floors import read_floors, with_floors

_log = logging.getLogger("adpace.input")


def read_log(
    source: Any,
    options: ReadSettings,
    timezone: str,
    rejects: Rejects,
    observer: Observer | None = None,
) -> Iterator[Chunk]:
    """`source` is a file, folder, glob or "-", a list of those, or a table.

    `observer` is told how each piece of it was read, and then gives any hints itself.
    """
    if options.keywords or options.recall or options.pctr_from:
        chunks = Completion(source, options, timezone, rejects).chunks(observer)
    else:
        chunks = read_chunks(source, options, timezone, rejects, None, observer)
    if options.one_account and not options.keywords:
        chunks = (replace(chunk, batch=by_ad_rank(chunk.batch)) for chunk in chunks)
    if options.floors is None:
        return chunks
    return with_floors(chunks, read_floors(options.floors, options), options.floors)


class _Unreported(Rejects):
    """For a second pass over the log itself, whose bad rows the main pass reports."""

    def add(self, fault: Fault) -> None:
        pass


class Completion:
    def __init__(self, source: Any, options: ReadSettings, timezone: str, rejects: Rejects) -> None:
        if options.keywords and options.recall:
            raise InputError("--keywords and input.recall both retrieve the candidates: choose one")
        self._source, self._options, self._timezone = source, options, timezone
        self._rejects = rejects
        self._logs: dict[str | None, Logged | None] = {}
        self._sheet = read_keywords(options.keywords, options) if options.keywords else None

    def chunks(self, observer: Observer | None) -> Iterator[Chunk]:
        options, listings, matched = self._options, self._listings(), False
        required = ("ts", "query") if listings else ("search_id", "ts", "campaign", "bid")
        for chunk in read_chunks(
            self._source, options, self._timezone, self._rejects, required, observer
        ):
            for piece in listings.retrieve(chunk.batch) if listings else [chunk.batch]:
                matched |= candidates_of(piece)[0][-1] > 0
                yield replace(chunk, batch=self._with_rates(piece))
        if listings and not matched:
            sheet = options.keywords or options.recall
            _log.warning("no query of %s matches anything in %s", name_of(self._source), sheet)

    def _listings(self) -> Listings | None:
        if self._options.recall:
            return self._needed(self._options.recall).recall_sets(self._options.recall_size)
        if self._sheet and self._has_only_reported_rates(self._sheet):
            _log.warning("%s has no pctr, so its CTR stands in for that", self._options.keywords)
            columns = self._sheet.columns | {"pctr": pa.array(self._sheet.ctr)}
            self._sheet = replace(self._sheet, columns=columns)
        return self._sheet

    def _has_only_reported_rates(self, sheet: KeywordSheet) -> bool:
        options = self._options
        if options.pctr_from or options.default_pctr is not None or np.isnan(sheet.ctr).all():
            return False
        return bool(np.isnan(sheet.columns["pctr"].to_numpy()).all()) and not self._logged(None)

    def _needed(self, path: str) -> Logged:
        if (logged := self._logged(path)) is None:
            raise InputError(f"{path} has no candidates to learn from")
        return logged

    def _logged(self, path: str | None) -> Logged | None:
        """What the log at `path` says, or with None the log being read."""
        if path not in self._logs:
            own = _same_files(path, self._source) if path else True
            source = path or self._source
            if own and not can_be_read_twice(source):
                return None
            rejects = _Unreported(self._options) if own else self._rejects
            required = ("ts", "campaign", "bid") if path else ("ts", "query")
            options = self._options if own else self._options.model_copy(update={"clicks": None})
            chunks = read_chunks(source, options, self._timezone, rejects, required)
            self._logs[path] = Logged.of(chunks)
        return self._logs[path]

    @cached_property
    def _estimators(self) -> list[Rates]:
        """The log to learn from, and failing that the sheet's other keywords."""
        path = self._options.pctr_from or self._options.recall
        logs = [self._needed(path) if path else self._logged(None)]
        if self._sheet and self._options.default_pctr is None:
            columns = self._sheet.columns
            whole = build({"id": [""], "ts": [0]}, np.array([0, len(columns["bid"])]), columns)
            logs.append(Logged.of([Chunk(whole)]))
        return [Rates(logged) for logged in logs if logged]

    def _with_rates(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        offsets, columns = candidates_of(batch)
        missing = np.flatnonzero(np.isnan(columns["pctr"].to_numpy()))
        if len(missing) == 0:
            return batch
        pctr = columns["pctr"].to_numpy().copy()
        pctr[missing] = self._estimate(batch, missing)
        for row in np.flatnonzero(np.isnan(pctr))[:1]:
            query = batch["query"][searches_of(offsets)[row]].as_py()
            raise InputError(
                f"campaign {columns['campaign'][row].as_py()!r} has no pctr"
                f"{f' for the query {query!r}' if query else ''}, and no click rate or click is "
                "logged to estimate one from. Add a pctr column, or set input.pctr_from to a log "
                "that has them, or input.default_pctr"
            )
        return with_candidates(batch, offsets, columns | {"pctr": pa.array(pctr)})

    def _estimate(self, batch: pa.RecordBatch, rows: Ints) -> Floats:
        rates = np.full(len(rows), np.nan)
        for estimator in self._estimators:
            if (unknown := np.isnan(rates)).any():
                rates[unknown] = estimator.estimate(batch, rows[unknown])
        if self._options.default_pctr is not None:
            rates[np.isnan(rates)] = self._options.default_pctr
        return rates


def _same_files(path: str, source: Any) -> bool:
    return is_files(source) and {*map(os.path.realpath, expand(path))} <= {
        *map(os.path.realpath, expand(source))
    }
