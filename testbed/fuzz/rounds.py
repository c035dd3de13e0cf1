"""One round: settings, a schema and a batch from a seed, decoded both ways and compared."""

import re
from collections import Counter
from random import Random
from typing import Any

import pyarrow as pa

from producers.log.batch import OPTIONAL
from producers.readers.searches import SearchCheck
from producers.readers.settings import ReadSettings
from streams.messages.decoder import Decoded, Decoder
from streams.messages.event_check import EventCheck
from testbed.fuzz import encoders, shapes

FORMATS = {"JSON": encoders.Json, "Avro": encoders.Avro, "Protobuf": encoders.Protobuf}
_MESSAGES, _CUT_SHORT = 120, 40
_TELLING = b'\0\1\2\x7f\x80\xc0\xe0\xed\xf4\xff"\\{}[],:.-e0 \n'


def play(form: str, seed: int) -> Counter[str]:
    """Raises AssertionError at the first message on which the two paths differ."""
    random = Random(f"{form} {seed}")
    events, timezone = random.random() < 0.5, random.choice(("UTC", "Europe/Berlin"))
    table = shapes.settings(random, events)
    root = shapes.message_shape(random, events, table["columns"])
    encoder = FORMATS[form](random, root, random.choice((0, 0.01, 0.05)))
    options, own_type = ReadSettings(**table), random.choice((None, None, None, "click"))
    check = EventCheck(options, timezone, own_type) if events else SearchCheck(options, timezone)
    decoder = Decoder(check, encoder)
    messages = [encoder.frame + damaged(random, encoder.value(root)) for _ in range(_MESSAGES)]
    values = pa.array([b"cut off", *messages, None], pa.binary())[1:]
    fast, careful = _verdicts(decoder(values)), _verdicts(decoder.carefully(values))
    for place, value in enumerate(values.to_pylist()):
        assert fast[place] == careful[place], (
            f"{form}, seed {seed}, {table}: {value!r}\n{fast[place]}\n{careful[place]}"
        )
    # A read past a message's end is out of bounds only if no other message follows.
    for message in random.sample(messages, _CUT_SHORT):
        decoder.quickly(pa.array([message[: random.randrange(len(message) + 1)]], pa.binary()))
    good = sum(verdict.startswith("{") for verdict in careful.values())
    scanned = sum(len(part.origins) for part, _ in decoder.quickly(values))
    return Counter(messages=len(values), good=good, scanned=scanned)


def damaged(random: Random, message: bytes) -> bytes:
    while random.random() < 0.25:
        at, byte = random.randrange(len(message) + 1), random.choice(_TELLING + random.randbytes(9))
        new = random.choice((b"", bytes([byte]), bytes([byte]), message[at : at + 9]))
        message = message[:at] + new + message[at + random.choice((0, 1, 1, 1, 2, 10**6)) :]
    return message


def _filled(row: dict[str, Any]) -> dict[str, Any]:
    """With every optional field. A batch has one only if some row of it needs it."""
    if "candidates" not in row:
        return row
    return (
        {"min_cpc": float("nan")} | row | {"candidates": [OPTIONAL | c for c in row["candidates"]]}
    )


def _verdicts(decoded: Decoded) -> dict[int, str]:
    """As text, in which NaN equals itself and 0.0 differs from -0.0."""
    rows: list[dict[str, Any]] = decoded.batch.to_pylist()
    verdicts = dict(zip(decoded.origins.tolist(), map(repr, map(_filled, rows)), strict=True))
    assert verdicts.keys().isdisjoint(dict(decoded.faults))
    # The careful path itself quotes a number as 1e+18 or in full, by what else is in the batch.
    return verdicts | {at: re.sub(r" is '[-+.\de]+'", "", why) for at, why in decoded.faults}
