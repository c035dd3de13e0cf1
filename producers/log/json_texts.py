"""Writes searches as JSON, a column at a time, for files and for Kafka."""

from functools import lru_cache
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from pacer.auction.searches import DEFAULT_SLOTS
from pacer.units import Array, Floats
from producers.log.batch import OPTIONAL, candidates_of, compact, min_cpcs


def encode_messages(batch: pa.RecordBatch) -> list[bytes]:
    """Write each search as JSON, which decodes to exactly the same values."""
    return json_texts(batch).cast(pa.binary()).to_pylist()


def json_texts(batch: pa.RecordBatch, ending: str = "") -> pa.StringArray:
    if len(batch) == 0:
        return pa.array([], pa.string())
    offsets, columns = candidates_of(batch)
    listed: Any = ""
    if offsets[-1]:
        # The slot and the click have few combinations, so each is written once.
        outcome = (
            columns["shown_at"].to_numpy().astype(np.int32) * 2 + columns["clicked"].to_numpy()
        )
        candidates = _join(
            _members("campaign", columns["campaign"], "{"),
            _members("item", columns["item"], ""),
            '"bid":',
            _numbers(columns["bid"].to_numpy()),
            ',"pctr":',
            _numbers(columns["pctr"].to_numpy()),
            *_optional("pcvr", columns["pcvr"].to_numpy()),
            *(
                member
                for name in OPTIONAL
                if name in columns
                for member in _optional(name, columns[name].to_numpy())
            ),
            _endings().take(outcome),
        )
        listed = pc.binary_join(pa.ListArray.from_arrays(offsets, candidates), ",")
    slots = batch["slots"]
    return _join(
        '{"id":',
        _quoted(batch["id"]),
        ',"ts":"',
        iso_times(batch["ts"]),
        '"',
        _key("query", _quoted(batch["query"])),
        _key("slots", pc.if_else(pc.equal(slots, DEFAULT_SLOTS), None, slots.cast(pa.string()))),
        *_optional("reserve", batch["reserve"].to_numpy()),
        *_optional("min_cpc", min_cpcs(batch)),
        ',"candidates":[',
        listed,
        "]}" + ending,
    )


def iso_times(times: pa.Array) -> pa.StringArray:
    texts = pc.binary_replace_slice(times.cast(pa.timestamp("us")).cast(pa.string()), 10, 11, "T")
    return _join(pc.replace_substring(texts, ".000000", ""), "Z")


def _join(*parts: Any) -> pa.StringArray:
    return pc.binary_join_element_wise(*parts, "", null_handling="replace")


def _key(name: str, texts: pa.Array) -> pa.Array:
    """A member with the comma before it, or null where the text is."""
    return pc.binary_join_element_wise(f',"{name}":', texts, "")


def _numbers(values: Floats) -> pa.Array:
    # orjson finds a float's shortest digits several times faster than Arrow.
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return pc.split_pattern(pa.array([text[1:-1]]), ",").values.view(pa.string())


def _optional(name: str, values: Array) -> list[pa.Array]:
    given = ~np.isnan(values)
    return [_key(name, pc.if_else(given, _numbers(values), None))] if given.any() else []


def _quoted(texts: pa.Array) -> pa.Array:
    quoted = pc.binary_join_element_wise('"', texts, '"', "")
    special = np.array(pc.match_substring_regex(texts, r'["\\\x00-\x1f]').fill_null(False))
    if not special.any():
        return quoted
    escaped = [orjson.dumps(text).decode() for text in texts.filter(special).to_pylist()]
    return pc.replace_with_mask(quoted, pa.array(special), pa.array(escaped))


def _members(name: str, names: pa.DictionaryArray, before: str) -> pa.Array:
    """A member with the comma after it, left out where there is no name."""
    names = compact(names)
    texts = _join(f'{before}"{name}":', _quoted(names.dictionary), ",")
    return pc.if_else(pc.equal(names.dictionary, ""), before, texts).take(names.indices)


@lru_cache(maxsize=1)
def _endings() -> pa.Array:
    slots = ["", *(f',"shown_at":{slot}' for slot in range(1, 128))]
    return pa.array([slot + click for slot in slots for click in ("}", ',"clicked":true}')])
