"""A log's counts and ranges, and what looks wrong in it, from one pass."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.calendar import DAY_SECONDS, to_iso
from pacer.campaigns import Campaign
from pacer.errors import InputError
from pacer.units import SECOND, Array, Ints
from producers.log.batch import Chunk, candidates_of, text_keys
from producers.log.join_rows import OVERLAP, count_copies, run_sums
from producers.readers.campaigns import read_campaigns
from producers.readers.columns import CAMPAIGNS, KEYWORDS, LOG
from producers.readers.formats.rows import Reading
from producers.readers.hints import near_misses
from producers.readers.rejects import Fault, Rejects
from producers.readers.settings import ReadSettings
from producers.readers.sheets import survey_sheet
from producers.readers.values.cells import named
from producers.readers.values.times import END_OF_1970, NOT_THE_EPOCH
from producers.retrieval.completion import read_log
from producers.retrieval.queries import searches_of

_DAY = DAY_SECONDS * SECOND
_EXAMPLES = 5


class _Noted(Rejects):
    """An inspection goes on past a bad row, and writes no file."""

    def __init__(self, options: ReadSettings) -> None:
        super().__init__(options)
        self.first: list[str] = []

    def add(self, fault: Fault) -> None:
        if fault.ambiguous:
            raise InputError(str(fault))
        self.count += 1
        if len(self.first) < _EXAMPLES:
            self.first.append(str(fault))


@dataclass
class _Range:
    count: int = 0
    total: float = 0.0
    least: float = np.inf
    most: float = -np.inf

    def add(self, values: Array) -> None:
        values = values[values >= 0]  # NaN and -1 stand for an empty cell.
        if len(values):
            self.count, self.total = self.count + len(values), self.total + float(values.sum())
            self.least = min(self.least, float(values.min()))
            self.most = max(self.most, float(values.max()))

    def described(self) -> dict[str, float]:
        mean = self.total / self.count
        return {"count": self.count, "min": self.least, "mean": mean, "max": self.most}


@dataclass
class _LogCounts:
    ranges: dict[str, _Range] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    listed: Counter[str] = field(default_factory=Counter)
    """Candidates by campaign."""
    with_pcvr: set[str] = field(default_factory=set)
    searches: list[tuple[Array, ...]] = field(default_factory=list)
    """Each chunk's keys, times, candidate counts, checksums, and which rows are of a table."""

    def add(self, chunk: Chunk) -> None:
        batch = chunk.batch
        offsets, columns = candidates_of(batch)
        partial = np.full(len(batch), chunk.partial)
        ts = batch["ts"].to_numpy().copy()
        self.searches.append(
            (text_keys(batch["id"]), ts, np.diff(offsets), run_sums(batch), partial)
        )
        bid, pctr, pcvr, slot, clicked = (
            columns[name].to_numpy() for name in ("bid", "pctr", "pcvr", "shown_at", "clicked")
        )
        ours, shown = named(columns["campaign"]), slot > 0
        ranged = {"bid": bid[ours], "pctr": pctr[ours], "pcvr": pcvr[ours], "rival bid": bid[~ours]}
        ranged |= {name: batch[name].to_numpy() for name in ("slots", "reserve")}
        for name, values in (ranged | {"shown_at": slot[shown]}).items():
            self.ranges.setdefault(name, _Range()).add(values)
        places = searches_of(offsets)[shown] * 128 + slot[shown]
        flagged = {
            "outside_rivals": ~ours,
            "shown": shown,
            "clicks": shown & (clicked > 0),
            "unshown clicks": ~shown & (clicked > 0),
            "idle": ours & ~shown & ((bid == 0) | (pctr == 0)),
            "fractional bids": bid != np.floor(bid),
        }
        self.counts.update({name: int(flags.sum()) for name, flags in flagged.items()})
        self.counts["shared slots"] += len(places) - len(np.unique(places))
        self.listed.update(_tally(columns["campaign"]))
        self.with_pcvr.update(_tally(columns["campaign"].filter(~np.isnan(pcvr))))


def inspect_log(
    source: Any, sheet: str | None, options: ReadSettings, timezone: str
) -> dict[str, Any]:
    campaigns = read_campaigns(sheet, options, timezone) if sheet else None
    layouts = CAMPAIGNS.mapped(options.campaign_columns), KEYWORDS.mapped(options.keyword_columns)
    sheets = [
        (reading, layout)
        for path, layout in zip((sheet, options.keywords), layouts, strict=True)
        if path and os.path.isfile(path)  # A pipe cannot be read twice.
        for reading in survey_sheet(path, layout, options)
    ]
    counted, rejects = _LogCounts(), _Noted(options)
    readings: dict[str, Reading] = {}
    for chunk in read_log(
        source, options, timezone, rejects, lambda r: readings.update({r.file: r})
    ):
        counted.add(chunk)
    counted.listed.pop("", None)

    keys, ts, sizes, sums, partial = map(np.concatenate, zip(*counted.searches, strict=True))
    in_order = bool((np.diff(ts) >= 0).all())
    order = np.lexsort((ts, keys))
    keys, ts, sizes, partial = keys[order], ts[order], sizes[order], partial[order]
    same = (np.diff(keys) == 0) & (np.diff(ts) == 0) & partial[1:] & partial[:-1]
    first = np.flatnonzero(np.append(True, ~same))
    copies = count_copies(np.cumsum(np.append(True, ~same)), sums[order])
    keys, ts, sizes = keys[first], np.sort(ts[first]), np.add.reduceat(sizes, first)
    counted.ranges["candidates"] = _Range()
    counted.ranges["candidates"].add(sizes)
    counts = {
        "searches": len(ts),
        "searches_without_candidates": int((sizes == 0).sum()),
        "repeated_ids": int((np.diff(keys) == 0).sum()),
        "candidates": int(sizes.sum()),
        "campaigns": len(counted.listed),
        **{name: counted.counts[name] for name in ("outside_rivals", "shown", "clicks")},
        "bad_rows": rejects.count,
    }
    warnings = [
        *(f"bad row: {fault}" for fault in rejects.first),
        *(hint for reading in readings.values() for hint in near_misses(reading, LOG)),
        *(hint for reading, layout in sheets for hint in near_misses(reading, layout)),
        *([f"searches whose rows are there twice: {copies:,}, {OVERLAP}"] if copies else ()),
        *_about_times(ts),
        *_about_values(counted, counts),
        *(_about_campaigns(counted, campaigns, ts) if campaigns else ()),
    ]
    if rejects.count > _EXAMPLES:
        warnings.insert(_EXAMPLES, f"and {rejects.count - _EXAMPLES:,} more bad rows")
    return {
        "files": [asdict(reading) for reading in readings.values()],
        "sheets": [asdict(reading) for reading, _ in sheets],
        "first": to_iso(ts[0]),
        "last": to_iso(ts[-1]),
        "sorted": in_order,
        "counts": counts,
        "ranges": {name: each.described() for name, each in counted.ranges.items() if each.count},
        "campaigns": campaigns
        and {"count": len(campaigns), "budget": sum(row.budget for row in campaigns)},
        "warnings": warnings,
    }


def _tally(names: pa.DictionaryArray) -> dict[str, int]:
    counts = np.bincount(names.indices.to_numpy(), minlength=len(names.dictionary))
    used = np.flatnonzero(counts)
    return dict(zip(names.dictionary.take(used).to_pylist(), counts[used].tolist(), strict=True))


def _some(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - _EXAMPLES:,} more" if len(every) > _EXAMPLES else ""
    return ", ".join(map(repr, every[:_EXAMPLES])) + more


def _about_times(ts: Ints) -> Iterator[str]:
    if ts[0] < END_OF_1970:
        yield f"searches in 1970: {np.searchsorted(ts, END_OF_1970):,}. {NOT_THE_EPOCH}"
    gaps = np.diff(ts)
    if len(gaps) and gaps.max() > 30 * _DAY:
        at = int(gaps.argmax())
        yield (
            f"no search for {gaps[at] // _DAY:,} days, between {to_iso(ts[at])} and "
            f"{to_iso(ts[at + 1])}. Searches before: {at + 1:,}; after: {len(gaps) - at:,}"
        )
    if len(ts) >= 100 and not (ts % _DAY - ts[0] % _DAY).any():
        yield "every search has the same time of day, so there is nothing to pace"


def _about_values(counted: _LogCounts, counts: dict[str, int]) -> Iterator[str]:
    found, bid, pctr = counted.counts, counted.ranges["bid"], counted.ranges["pctr"]
    if counts["candidates"] == 0:
        yield "no search has a candidate"
    elif counts["campaigns"] == 0:
        yield "no candidate has a campaign, so all are outside rivals"
    oddities = {
        "repeated ids (within a window, an id counts once)": counts["repeated_ids"],
        "clicks with no shown_at, which the click model cannot use": found["unshown clicks"],
        "ads shown in a slot that another ad of the search has": found["shared slots"],
        "candidates with a bid or pctr of 0, which cannot win a click": found["idle"],
    }
    yield from (f"{what}: {count:,}" for what, count in oddities.items() if count)
    if bid.count and not found["fractional bids"] and bid.total / bid.count >= 10:
        yield "every bid is a whole number. If money is in cents or micros, set input.money_unit"
    if pctr.count and 0.3 < pctr.total / pctr.count < 1:
        yield f"the mean pctr is {pctr.total / pctr.count:.2f}. Is it a percentage with no % sign?"


def _about_campaigns(counted: _LogCounts, rows: Sequence[Campaign], ts: Ints) -> Iterator[str]:
    known = {row.campaign for row in rows}
    unknown = [name for name, _ in counted.listed.most_common() if name not in known]
    present = [row for row in rows if row.campaign in counted.listed]
    lowest = counted.ranges["bid"].least

    def loosely(name: str) -> str:
        return name.casefold().removesuffix(".0").lstrip("0")

    near = {loosely(name) for name in known - counted.listed.keys()}
    groups = {
        "campaigns in the log but not in the campaigns file, which will be outside rivals": unknown,
        "of those, campaigns that differ from a listed one only by case or zeros": [
            name for name in unknown if loosely(name) in near
        ],
        "campaigns with no candidate in the log": [
            row.campaign for row in rows if row.campaign not in counted.listed
        ],
        "campaigns whose dates miss the log": [
            row.campaign
            for row in present
            if (row.start or 0) > ts[-1] or (row.end is not None and row.end <= ts[0])
        ],
        "campaigns with a target_cpa but no pcvr in the log": [
            row.campaign
            for row in present
            if row.target_cpa and row.campaign not in counted.with_pcvr
        ],
        "campaigns with a budget below the log's lowest bid (is the money in the same unit?)": [
            row.campaign for row in present if row.budget < lowest
        ],
    }
    yield from (f"{what}: {_some(names)}" for what, names in groups.items() if names)
