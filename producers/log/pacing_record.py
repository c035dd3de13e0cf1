"""What the log's own pacer did: each campaign's throttle and multiplier over time."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pacer.compiling import NO_ALLOCATION, cached, inlined
from pacer.units import SECOND, Array, Floats, Ints
from producers.log.batch import candidates_of, named, text_keys, with_candidates

RECORDED = ("throttle", "multiplier")
_MINUTE = 60 * SECOND
_ALWAYS = np.iinfo(np.int64).min


class Steps(NamedTuple):
    """A value that holds from each time until the campaign's next, and is 1 before its first.

    The campaign `campaigns[i]` has the rows `offsets[i]:offsets[i + 1]`, in time order.
    """

    campaigns: Ints
    """Their keys, in order."""
    offsets: Ints
    ts: Ints
    value: Floats


PacingRecord = Mapping[str, Steps]
"""Has those of RECORDED that are known."""


def steps_of(campaign: Ints, ts: Ints, value: Floats) -> Steps:
    """Sort rows into Steps, leaving out those that change nothing."""
    order = np.lexsort((ts, campaign))
    campaign, ts, value = campaign[order], ts[order], value[order]
    changes = np.ones(len(ts), bool)
    changes[1:] = (campaign[1:] != campaign[:-1]) | (value[1:] != value[:-1])
    campaigns, first = np.unique(campaign[changes], return_index=True)
    return Steps(campaigns, np.append(first, changes.sum()), ts[changes], value[changes])


def no_steps() -> Steps:
    return steps_of(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


def overlaid(past: Steps, then: int, known: Steps | None) -> Steps:
    """Return what is `known`, and for other campaigns the value that they had `then`."""
    known = no_steps() if known is None else known
    others = past.campaigns[rows_of(known, past.campaigns) < 0]
    campaign = np.append(np.repeat(known.campaigns, np.diff(known.offsets)), others)
    ts = np.append(known.ts, np.full(len(others), _ALWAYS))
    usual = values_at(past, others, np.full(len(others), then))
    return steps_of(campaign, ts, np.append(known.value, usual))


def record_arrays(record: PacingRecord) -> dict[str, Array]:
    """Return a record as a live run stores it."""
    return {f"{name}.{k}": v for name, steps in record.items() for k, v in steps._asdict().items()}


def record_from(arrays: Mapping[str, Array]) -> PacingRecord:
    """Undo `record_arrays`."""
    known = [name for name in RECORDED if f"{name}.ts" in arrays]
    return {name: Steps(*(arrays[f"{name}.{k}"] for k in Steps._fields)) for name in known}


def rows_of(steps: Steps, campaigns: Ints) -> Ints:
    """Return the place of each of these keys among the steps' campaigns, or -1."""
    if len(steps.campaigns) == 0:
        return np.full(len(campaigns), -1)
    at = np.minimum(steps.campaigns.searchsorted(campaigns), len(steps.campaigns) - 1)
    return np.where(steps.campaigns[at] == campaigns, at, -1)


def values_at(steps: Steps, campaigns: Ints, ts: Ints) -> Floats:
    """Return the value that each campaign, given by its key, had at each time."""
    values = np.empty(len(ts))
    _fill_values(steps, rows_of(steps, campaigns), np.array(ts), values)
    return values


@inlined
def value_at(steps: Steps, row: int, ts: int) -> float:
    """Return the value of the campaign in this row, which may be -1 for none."""
    if row < 0:
        return 1.0
    low, high = steps.offsets[row], steps.offsets[row + 1]
    while low < high:
        middle = (low + high) >> 1
        if steps.ts[middle] <= ts:
            low = middle + 1
        else:
            high = middle
    return steps.value[low - 1] if low > steps.offsets[row] else 1.0


@cached(**NO_ALLOCATION)
def _fill_values(steps: Steps, rows: Ints, ts: Ints, values: Floats) -> None:
    for i in range(len(ts)):
        values[i] = value_at(steps, rows[i], ts[i])


def campaign_keys(names: pa.DictionaryArray) -> Ints:
    return text_keys(names.dictionary)[names.indices.to_numpy()]


def campaigns_and_times(batch: pa.RecordBatch) -> tuple[Ints, Ints]:
    """Return each candidate's campaign key and time."""
    offsets, columns = candidates_of(batch)
    return campaign_keys(columns["campaign"]), np.repeat(batch["ts"].to_numpy(), np.diff(offsets))


def with_record(batch: pa.RecordBatch, table: PacingRecord) -> pa.RecordBatch:
    """Give the candidates their values from a pacing table, but for a column that they have."""
    offsets, columns = candidates_of(batch)
    keys, ts = campaigns_and_times(batch)
    looked_up = {name: pa.array(values_at(steps, keys, ts)) for name, steps in table.items()}
    return with_candidates(batch, offsets, looked_up | columns)


def learn_record(batches: Iterable[pa.RecordBatch], table: PacingRecord) -> PacingRecord:
    """Work out from the candidates' own columns whichever of RECORDED the `table` lacks.

    A campaign is seen only when it is listed, so a value is taken to change halfway between two
    sightings. Holding the earlier one would overstate a throttle that had just fallen.
    """
    seen: dict[str, list[tuple[Ints, Ints, Floats]]] = {}
    for batch in batches:
        columns = candidates_of(batch)[1]
        keys, ts = campaigns_and_times(batch)
        for name in (columns.keys() & set(RECORDED)) - table.keys():
            value = columns[name].to_numpy()
            # A multiplier of 0 marks one search's throttling, and is not the campaign's level.
            usable = named(columns["campaign"]) & ((value > 0) | (name == "throttle"))
            seen.setdefault(name, []).append(_by_minute(keys[usable], ts[usable], value[usable]))
    learnt = {}
    for name, parts in seen.items():
        campaign, ts, value = _by_minute(*map(np.concatenate, zip(*parts, strict=True)))
        follows = np.append(False, campaign[1:] == campaign[:-1])[: len(ts)]
        halfway = (np.roll(ts, 1) + _MINUTE + ts) // 2
        learnt[name] = steps_of(campaign, np.where(follows, halfway, _ALWAYS), value)
    return {**learnt, **table}


def _by_minute(campaign: Ints, ts: Ints, value: Floats) -> tuple[Ints, Ints, Floats]:
    """Keep the highest value of each campaign in each minute, in order of campaign and time."""
    minute = ts // _MINUTE * _MINUTE
    order = np.lexsort((value, minute, campaign))
    campaign, minute, value = campaign[order], minute[order], value[order]
    last: Array = np.ones(len(order), bool)
    last[:-1] = (campaign[1:] != campaign[:-1]) | (minute[1:] != minute[:-1])
    return campaign[last], minute[last], value[last]
