"""Lists what was done to a run: each change and halt, with its author, reason and effect."""

import asyncio
import logging
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import orjson

from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from pacer.model.settings import Settings
from pacer.policies.registry import Pacers
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.changes.authors import Signature
from streams.changes.change_log import ChangeLog
from streams.changes.halts import INHERITED, Halt
from streams.changes.messages import cells_of
from streams.records.run import Setup
from streams.rules.halting import halt_records
from streams.store.segments import Lost, Segments, names_in
from streams.topology import Topology

Entry = dict[str, Any]
"""docs/reference/live.md gives its fields."""

_log = logging.getLogger("adpace.worker")


def read_history(
    cluster: Cluster, topology: Topology, setup: Setup, pacers: Pacers, gone: Collection[str] = ()
) -> list[Entry]:
    """Return the entries, oldest first, with those of any run that this one was restored from."""
    change_log, entries = ChangeLog(setup, pacers), list[tuple[int, Entry]]()
    earlier = []
    if (restored := setup.restored) is not None:
        change_log.restore(restored.changes)
        if topology["ledger"] not in gone:
            earlier = asyncio.run(
                _inherited(Segments(cluster, topology["ledger"]), restored.history)
            )
    if topology["changes"] not in gone:
        with topics.reading(cluster, topology["changes"]) as reader:
            if first := reader.bounds(0)[0]:
                _log.warning("the first %d changes are gone, so the history is not whole.", first)
            entries += _changes(change_log, reader.records())
    for record in halt_records(cluster, topology):
        if (halt := Halt.of(record)) and INHERITED not in record.headers:
            names: dict[str, Any] = {name: {} for name in halt.campaigns or ()}
            action = "release" if halt.release else "halt"
            entries.append(_entry(record, action, campaigns=names, all=halt.campaigns is None))
    return earlier + [entry for _, entry in sorted(entries, key=lambda each: each[0])]


def shown(row: Campaign | None, field: str) -> Any:
    value = getattr(row, field, None)
    return to_iso(value) if field in ("start", "end") and value is not None else value


async def _inherited(segments: Segments, name: Any) -> list[Entry]:
    try:
        return [it async for _, data in segments.read(names_in(name)) for it in orjson.loads(data)]
    except Lost:
        _log.warning("the history from before the run was restored is gone.")
        return []


def _changes(change_log: ChangeLog, records: Iterator[Any]) -> Iterator[tuple[int, Entry]]:
    known = dict(change_log.latest.rows)
    for record in records:
        settings, refused, cells = change_log.latest.settings, len(change_log.refused), {}
        change_log.add(record)
        with suppress(InputError):
            cells = cells_of(record.value)
        rows, name = change_log.latest.rows, str(cells.get("campaign"))
        if len(change_log.refused) > refused:
            named: dict[str, Any] = {name: {}} if "campaign" in cells else {}
            yield _entry(record, "refused", campaigns=named, error=change_log.refused[-1][1])
        elif "settings" in cells:
            before, after = _flat(settings), _flat(change_log.latest.settings)
            moved = {
                key: [before.get(key), now] for key, now in after.items() if now != before.get(key)
            }
            yield _entry(record, "settings", settings=moved)
        else:
            alone = name in rows and not rows[name].budget_group
            new = {
                it: rows[it] for it in ([name] if alone else rows) if rows[it] is not known.get(it)
            }
            changed = {it: _differences(known.get(it), row) for it, row in new.items()}
            known |= new
            if changed or "sync" not in cells:  # Else it is a part of a sheet, and not the last.
                yield _entry(record, "sync" if "sync" in cells else "change", campaigns=changed)


def _differences(before: Campaign | None, after: Campaign) -> dict[str, list[Any]]:
    keys = after.model_dump(exclude_defaults=before is None).keys() - {"campaign"}
    pairs = {key: [shown(before, key), shown(after, key)] for key in sorted(keys)}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def _flat(settings: Settings) -> dict[str, Any]:
    cells = settings.model_dump(mode="json")
    tables = cells.pop("tables").items()
    return cells | {f"{name}.{key}": cell for name, own in tables for key, cell in own.items()}


def _entry(record: Any, action: str, **more: Any) -> tuple[int, Entry]:
    stamp = min(max(record.timestamp, 0), 2**47)
    signed = {key: text or None for key, text in vars(Signature.of(record.headers)).items()}
    entry = {"time": to_iso(stamp * 1000), "action": action, **signed}
    return stamp, entry | {"campaigns": {}, "all": False, "settings": {}, "error": None} | more
