"""How a topic's newest messages would be read. Nothing is written, and no group is joined."""

from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import Any

import orjson
import pyarrow as pa

from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.model.events import KINDS
from pacer.model.settings import Settings
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from producers.log.batch import candidates_of
from producers.readers.settings import ReadSettings
from producers.replay import wire
from streams.messages.decoder import Decoder, decoder_for
from streams.messages.proposal import Fields, candidates_in, columns_read, fields_of, propose

_MESSAGES, _MOST_PARTITIONS, _MOST_BYTES = 2000, 20, 64 * 2**20
_REASONS = 5


def inspect_topic(
    cluster: Cluster, topic: str, settings: Settings, options: ReadSettings, known: set[str] | None
) -> dict[str, Any]:
    """Report how a sample of a topic reads. `known` has the names of the user's campaigns."""
    if (described := topics.describe(cluster, topic)) is None:
        raise InputError(f"the cluster has no topic {topic!r}")
    records, offsets = _sample(cluster, topic, described.partitions)
    found = {"topic": topic, "partitions": described.partitions, "offsets": offsets}
    found |= {"sampled": len(records), "holds": "nothing", "proposal": {}}
    if not records:
        return found
    if any(wire.kind_of(record.headers) for record in records):
        return found | {"holds": "a replay"}
    values = pa.array([record.value for record in records], pa.binary())
    fields = _fields(decoder_for(options, settings.timezone, topic, False), values)
    has_lists = any(path[-1] == "candidates" for path in fields) or candidates_in(fields)
    events = settings.reads_events or (bool(fields) and not has_lists)
    decoder = decoder_for(options, settings.timezone, topic, events)
    fields, formats, names = _fields(decoder, values), Counter[str](), [topic]
    for group in decoder.formats.sort(values):
        title = "unknown" if isinstance(group.format, str) else group.format.title
        formats[title + f" (schema {group.schema})" * (group.schema is not None)] += len(
            group.places
        )
        names += [] if isinstance(group.format, str) else [group.format.name]
    found |= {"holds": "events" if events else "searches", "formats": dict(formats.most_common())}
    found["as_set"] = _outcome(decoder, values, fields, known)

    table, types = propose(decoder.layout, fields, names, decoder.check.options)
    stored = options.model_dump(exclude_defaults=True)
    if table:
        own = stored.setdefault("topics", {}).setdefault(topic, {})
        own |= table | {"columns": own.get("columns", {}) | table.get("columns", {})}
    types = {kind: [*stored.get("types", {}).get(kind, ()), *new] for kind, new in types.items()}
    stored["types"] = stored.get("types", {}) | types
    proposal: dict[str, Any] = {"mode": "steering"} if events and not settings.reads_events else {}
    if table or types:
        parts = {"types": types, "topics": {topic: table} if table else {}}
        proposal["input"] = {name: part for name, part in parts.items() if part}
        decoder = decoder_for(ReadSettings(**stored), settings.timezone, topic, events)
        found["as_proposed"] = _outcome(decoder, values, _fields(decoder, values), known)
    return found | {"proposal": proposal}


def _sample(cluster: Cluster, topic: str, partitions: int) -> tuple[list[Any], int]:
    """Return the newest records of the fullest partitions, and the topic's count of offsets."""
    records, size = list[Any](), 0
    with topics.reading(cluster, topic) as reader:
        bounds = {at: reader.bounds(at) for at in range(partitions)}
        counts = Counter({at: end - first for at, (first, end) in bounds.items() if end > first})
        chosen = [at for at, _ in counts.most_common(_MOST_PARTITIONS)]
        for at in chosen:
            (first, end), each = bounds[at], _MESSAGES // len(chosen)
            batches = reader.batches(at, max(first, end - each))
            for record in islice((record for batch in batches for record in batch), each):
                if (size := size + len(record.value or b"")) > _MOST_BYTES:
                    return records, counts.total()
                records.append(record)
    return records, counts.total()


def _fields(decoder: Decoder, values: pa.BinaryArray) -> Fields:
    parsed = []
    for text in filter(None, decoder.as_json(values)[0]):
        with suppress(orjson.JSONDecodeError):
            parsed.append(orjson.loads(text))
    return fields_of(parsed)


def _outcome(
    decoder: Decoder, values: pa.BinaryArray, fields: Fields, known: set[str] | None
) -> dict[str, Any]:
    decoded, (found, spare, listed) = (
        decoder.carefully(values),
        columns_read(decoder.layout, fields),
    )
    batch, reasons = decoded.batch, Counter(reason for _, reason in decoded.faults)
    inside = ".".join(found.get("candidates", ()))
    outcome: dict[str, Any] = {
        "good": len(batch),
        "rejected": len(decoded.faults),
        "reasons": dict(reasons.most_common(_REASONS)),
        "columns": {name.removeprefix("search_"): ".".join(path) for name, path in found.items()},
        "ignored": [*map(".".join, spare), *(f"{inside}[].{'.'.join(path)}" for path in listed)],
    }
    if not len(batch):
        return outcome
    times = batch["ts"].to_numpy()
    outcome |= {"first": to_iso(int(times.min())), "last": to_iso(int(times.max()))}
    if "kind" in batch.schema.names:
        columns, kinds = (
            {name: batch[name] for name in batch.schema.names},
            batch["kind"].to_numpy(),
        )
        counts = {name: int((kinds == kind).sum()) for kind, name in enumerate(KINDS)}
        outcome["types"] = {name: count for name, count in counts.items() if count}
    else:
        columns = candidates_of(batch)[1]
    outcome["ranges"] = {}
    for name in [name for name in ("bid", "price", "pctr", "value") if name in columns]:
        numbers = columns[name].to_numpy()
        if len(numbers := numbers[numbers == numbers]):
            outcome["ranges"][name] = [float(numbers.min()), float(numbers.max())]
    campaigns = set(columns["campaign"].to_pylist()) - {""}
    outcome["campaigns"] = len(campaigns)
    return outcome | ({} if known is None else {"unknown_campaigns": sorted(campaigns - known)})
