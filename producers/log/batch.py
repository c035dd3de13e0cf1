"""The one form that searches take between a reader and the engine: a nested Arrow batch.

A row is a search, and `candidates` is its list. Every value has been checked. Only `query` may be
null; other gaps have a stand-in, so that each column is a plain array with no copy:

    slots  DEFAULT_SLOTS      reserve, pcvr  NaN      campaign, item  ""      shown_at  0

A batch has the OPTIONAL fields of a candidate, and a search's `min_cpc`, only if its log does. One
with prices may have NaN for a `bid` or a `pctr`, until producers.shown has rebuilt its auctions.
After that, `multiplier` is all that the log's pacer did: it is 0 where that held the ad out.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.auction.searches import DEFAULT_SLOTS, Searches
from pacer.compiling import cached
from pacer.model.campaigns import Campaigns
from pacer.model.draws import hash_texts
from pacer.units import Array, Floats, Ints

NAME = pa.dictionary(pa.int32(), pa.string())
"""Campaigns and items stay dictionary codes from file to kernel. No name has two codes."""
CANDIDATE = pa.struct(
    [
        ("campaign", NAME),
        ("item", NAME),
        ("bid", pa.float64()),
        ("pctr", pa.float64()),
        ("pcvr", pa.float64()),
        ("shown_at", pa.int8()),
        ("clicked", pa.int8()),
    ]
)
OPTIONAL = {"price": np.nan, "quality": 1.0, "throttle": 1.0, "multiplier": 1.0}
"""A candidate's further numbers, each with its stand-in."""
SCHEMA = pa.schema(
    [
        ("id", pa.string()),
        ("ts", pa.int64()),
        ("query", pa.string()),
        ("slots", pa.int32()),
        ("reserve", pa.float64()),
        ("candidates", pa.list_(CANDIDATE)),
    ]
)
_ABSENT = {"slots": DEFAULT_SLOTS, "reserve": np.nan, "pcvr": np.nan, "shown_at": 0, "clicked": 0}
_OPEN_VIEWS = 8


@dataclass(frozen=True)
class Chunk:
    """Searches as a reader yields them, in the order they were read."""

    batch: pa.RecordBatch
    partial: bool = False
    """From a table: a search's other rows, with the same id and time, may come elsewhere."""
    done: float | None = None
    """The share of the input read so far, where that is known."""


def build(
    searches: Mapping[str, Any], offsets: Array, candidates: Mapping[str, Any]
) -> pa.RecordBatch:
    """A batch from checked columns (NumPy or Arrow). Optional columns may be left out."""
    fields = [*CANDIDATE, *(pa.field(name, "float64") for name in OPTIONAL if name in candidates)]
    flat = [_column(candidates, field, int(offsets[-1])) for field in fields]
    lists = pa.ListArray.from_arrays(
        pa.array(offsets, pa.int32()), pa.StructArray.from_arrays(flat, fields=fields)
    )
    columns = [_column(searches, field, len(offsets) - 1) for field in list(SCHEMA)[:-1]]
    batch = pa.RecordBatch.from_arrays([*columns, lists], names=SCHEMA.names)
    return with_column(batch, "min_cpc", searches["min_cpc"]) if "min_cpc" in searches else batch


def with_column(batch: pa.RecordBatch, name: str, values: Any) -> pa.RecordBatch:
    """Set a column of the searches. A new one goes before the candidates."""
    column = values if isinstance(values, pa.Array) else pa.array(values)
    if name in batch.schema.names:
        return batch.set_column(batch.schema.get_field_index(name), name, column)
    return batch.add_column(batch.schema.get_field_index("candidates"), name, column)


def min_cpcs(batch: pa.RecordBatch) -> Floats:
    """Return each search's floor for a click, or NaN where the setting holds."""
    given = "min_cpc" in batch.schema.names
    return batch["min_cpc"].to_numpy() if given else np.full(len(batch), np.nan)


def optional(columns: Mapping[str, pa.Array], name: str) -> Floats:
    """Return one of the OPTIONAL fields, or its stand-ins if the candidates lack it."""
    given = name in columns
    return columns[name].to_numpy() if given else np.full(len(columns["bid"]), OPTIONAL[name])


def _column(given: Mapping[str, Any], field: pa.Field, length: int) -> pa.Array:
    if field.name in given:
        column = given[field.name]
        column = column if isinstance(column, pa.Array) else pa.array(column)
        if field.type == NAME and not pa.types.is_dictionary(column.type):
            column = column.cast(pa.string())
        return column if column.type == field.type else column.cast(field.type)
    if field.type == NAME:
        return pa.DictionaryArray.from_arrays(np.zeros(length, np.int32), [""], safe=False)
    if field.name == "query":
        return pa.nulls(length, field.type)
    return pa.array(np.full(length, _ABSENT[field.name], str(field.type)))


def candidates_of(batch: pa.RecordBatch) -> tuple[Array, dict[str, pa.Array]]:
    """Offsets that start at 0, and the flat candidate columns that they point into."""
    lists = batch["candidates"]
    offsets = lists.offsets.to_numpy()
    flat = lists.values.slice(offsets[0], offsets[-1] - offsets[0])
    return offsets - offsets[0], {field.name: flat.field(field.name) for field in flat.type}


def with_candidates(
    batch: pa.RecordBatch, offsets: Array, columns: Mapping[str, pa.Array]
) -> pa.RecordBatch:
    # One order for the optional fields, so that batches with the same ones can be joined.
    names = [n for n in columns if n not in OPTIONAL] + [n for n in OPTIONAL if n in columns]
    flat = pa.StructArray.from_arrays([columns[name] for name in names], names)
    lists = pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), flat)
    return batch.set_column(batch.schema.get_field_index("candidates"), "candidates", lists)


def optional_fields(batch: pa.RecordBatch) -> set[str]:
    """Return which of the OPTIONAL fields and `min_cpc` the batch has."""
    names = (*batch.schema.names, *batch.schema.field("candidates").type.value_type.names)
    return {*OPTIONAL, "min_cpc"}.intersection(names)


def text_keys(texts: pa.StringArray) -> Ints:
    """The engine's key for each text."""
    if len(texts) == 0:
        return np.empty(0, np.int64)
    _, offsets, utf8 = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, texts.offset * 4)
    data = np.frombuffer(utf8 or b"", np.uint8)
    bounds.flags.writeable = data.flags.writeable = False
    return hash_texts(bounds, data)


def compact(names: pa.DictionaryArray) -> pa.DictionaryArray:
    """The same names, with a dictionary of only those that occur, in order of first use."""
    codes, used = _renumber(names.indices.to_numpy(), len(names.dictionary))
    return pa.DictionaryArray.from_arrays(codes, names.dictionary.take(used), safe=False)


def concat(batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    """One batch from several. Each dictionary is cut down first, as merging them is the cost."""
    if len(batches) == 1:
        return batches[0]
    if "candidates" not in batches[0].schema.names:
        return pa.concat_batches(batches)
    parts, wanted = [], set[str]().union(*map(optional_fields, batches))
    for batch in batches:
        offsets, columns = candidates_of(batch)
        if "min_cpc" in wanted:
            batch = with_column(batch, "min_cpc", min_cpcs(batch))
        columns |= {n: pa.array(optional(columns, n)) for n in OPTIONAL if n in wanted}
        names = {name: compact(flat) for name, flat in columns.items() if flat.type == NAME}
        parts.append(with_candidates(batch, offsets, columns | names))
    return pa.concat_batches(parts)


def concat_views(views: Iterable[pa.RecordBatch]) -> pa.RecordBatch:
    """`concat` for slices of a mapped file: copying some as they come lets go of their pages."""
    parts = []
    for count, view in enumerate(views, 1):
        parts.append(view)
        if count % _OPEN_VIEWS == 0:
            parts[-_OPEN_VIEWS:] = [concat(parts[-_OPEN_VIEWS:])]
    return concat(parts)


def in_time_order(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Rows of equal time keep their order."""
    ts = batch["ts"].to_numpy()
    return batch.take(np.argsort(ts, kind="stable")) if (ts[1:] < ts[:-1]).any() else batch


def highest_bids(offsets: Array, columns: Mapping[str, pa.Array]) -> Floats:
    """The bids, with 0 for all but the highest of a campaign and item that is listed twice."""
    bid, campaign = columns["bid"].to_numpy(), columns["campaign"]
    if "item" not in columns:  # An Arrow message, whose bids the replayer has settled.
        return bid
    lower = _lower_listings(
        offsets,
        campaign.indices.to_numpy(),
        columns["item"].indices.to_numpy(),
        bid,
        is_named(campaign),
    )
    if lower:
        bid = bid.copy()
        bid[lower] = 0
    return bid


def is_named(names: pa.DictionaryArray) -> Array:
    """For each code, whether it stands for a name and not for the lack of one."""
    texts = names.dictionary
    if len(texts) == 0:
        return np.empty(0, bool)
    return (
        np.diff(np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, texts.offset * 4)) > 0
    )


def named(names: pa.DictionaryArray) -> Array:
    """Which cells have a name."""
    return is_named(names)[names.indices.to_numpy()]


def to_searches(batch: pa.RecordBatch, campaigns: Campaigns) -> Searches:
    """The engine's view of a batch. A campaign that is not in `campaigns` becomes a rival."""
    offsets, columns = candidates_of(batch)
    names, absent = columns["campaign"], np.empty(0)
    return Searches(
        ts=batch["ts"].to_numpy(),
        key=text_keys(batch["id"]),
        slots=batch["slots"].to_numpy(),
        reserve=batch["reserve"].to_numpy(),
        offsets=offsets,
        campaign=_gather(campaigns.find(text_keys(names.dictionary)), names.indices.to_numpy()),
        bid=highest_bids(offsets, columns),
        pctr=columns["pctr"].to_numpy(),
        pcvr=columns["pcvr"].to_numpy(),
        shown_at=columns["shown_at"].to_numpy(),
        clicked=columns["clicked"].to_numpy(),
        min_cpc=batch["min_cpc"].to_numpy() if "min_cpc" in batch.schema.names else absent,
        quality=columns["quality"].to_numpy() if "quality" in columns else absent,
        paced=columns["multiplier"].to_numpy() if "multiplier" in columns else absent,
    )


@cached()
def _gather(numbers: Array, codes: Array) -> Array:
    # numbers[codes] would first widen the codes to 64 bits.
    out = np.empty(len(codes), np.int32)
    for i in range(len(codes)):
        out[i] = numbers[np.uint32(codes[i])]
    return out


@cached()
def _renumber(codes: Array, size: int) -> tuple[Array, Array]:
    number = np.zeros(size, np.int32)
    used = np.empty(min(size, len(codes)), np.int32)
    out = np.empty(len(codes), np.int32)
    count = 0
    for i in range(len(codes)):
        code = np.uint32(codes[i])
        if number[code] == 0:
            used[count] = code
            count += 1
            number[code] = count
        out[i] = number[code] - 1
    return out, used[:count]


@cached()
def _lower_listings(
    offsets: Array, campaign: Array, item: Array, bid: Floats, named: Array
) -> list[int]:
    """Of equal bids, the first listed is kept."""
    lower = [0 for _ in range(0)]
    latest = np.full(len(named), -1, np.int32)
    longest = 0
    for search in range(len(offsets) - 1):  # np.diff takes seconds to compile.
        longest = max(longest, offsets[search + 1] - offsets[search])
    # A chain through the search's earlier listings of the same campaign.
    earlier = np.empty(longest, np.int32)
    for search in range(len(offsets) - 1):
        first = offsets[search]
        for i in range(first, offsets[search + 1]):
            code = np.uint32(campaign[i])
            other = earlier[i - first] = latest[code]
            latest[code] = i
            if other < first or not named[code]:
                continue
            while other >= first:
                if item[other] == item[i]:
                    if bid[other] >= bid[i]:
                        lower.append(i)
                        earlier[i - first], latest[code] = -1, earlier[i - first]
                        break
                    lower.append(other)
                other = earlier[other - first]
    return lower
