"""Counts and ranges of a log's candidates."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from producers.log.batch import OPTIONAL, candidates_of, named
from producers.log.kind import LogKind
from producers.retrieval.queries import searches_of
from producers.sources.inspection.searches import Range


@dataclass
class Candidates:
    ranges: dict[str, Range] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    listed: Counter[str] = field(default_factory=Counter)
    """Candidates by campaign."""
    with_pcvr: set[str] = field(default_factory=set)
    kind: LogKind = field(default_factory=LogKind)

    def add(self, batch: pa.RecordBatch) -> None:
        self.kind.add(batch)
        offsets, columns = candidates_of(batch)
        bid, pctr, pcvr, slot, clicked = (
            columns[name].to_numpy() for name in ("bid", "pctr", "pcvr", "shown_at", "clicked")
        )
        ours, shown = named(columns["campaign"]), slot > 0
        ranged = {"bid": bid[ours], "pctr": pctr[ours], "pcvr": pcvr[ours], "rival bid": bid[~ours]}
        ranged |= {name: batch[name].to_numpy() for name in ("slots", "reserve")}
        if "min_cpc" in batch.schema.names:
            ranged["min_cpc"] = batch["min_cpc"].to_numpy()
        ranged |= {name: columns[name].to_numpy() for name in OPTIONAL if name in columns}
        for name, values in (ranged | {"shown_at": slot[shown]}).items():
            self.ranges.setdefault(name, Range()).add(values)
        places = searches_of(offsets)[shown] * 128 + slot[shown]
        flagged = {
            "outside_rivals": ~ours,
            "shown": shown,
            "clicks": shown & (clicked > 0),
            "unshown clicks": ~shown & (clicked > 0),
            "idle": ours & ~shown & ((bid == 0) | (pctr == 0)),
            "fractional bids": bid > np.floor(bid),
        }
        self.counts.update({name: int(flags.sum()) for name, flags in flagged.items()})
        self.counts["shared slots"] += len(places) - len(np.unique(places))
        self.listed.update(_tally(columns["campaign"]))
        self.with_pcvr.update(_tally(columns["campaign"].filter(~np.isnan(pcvr))))


def _tally(names: pa.DictionaryArray) -> dict[str, int]:
    counts = np.bincount(names.indices.to_numpy(), minlength=len(names.dictionary))
    used = np.flatnonzero(counts)
    return dict(zip(names.dictionary.take(used).to_pylist(), counts[used].tolist(), strict=True))
