"""Reads the pacing agent's table back, and notices what Kafka has lost of it.

A run must never go on from less than it had. The `windows` topic shows how far it had come, and
the `run` topic that it had begun at all.
"""

import asyncio
import logging
from dataclasses import dataclass

from producers.kafka.codec import Unreadable, decode
from streams.kafka.partition_reader import PartitionReader
from streams.records.run import Position, Report, Step
from streams.store.segments import Lost
from streams.store.setup import NEW_RUN, has_begun, last_message
from streams.store.table import StoredRecords
from streams.topology import Topology

_log = logging.getLogger("adpace.pacing")


@dataclass(frozen=True)
class Stored:
    number: int
    """Of the next step."""
    position: Position | None
    """The latest, or None for the run's first."""
    steps: list[Step]
    """Those since."""
    published: int
    """How many windows are known to have closed."""
    begun: bool


async def read_stored(store: StoredRecords, topology: Topology, may_redo: bool = False) -> Stored:
    """Read the latest position and the steps since. Lost steps are an error unless `may_redo`."""
    # These come first, as another worker may still be storing steps.
    begun = await asyncio.to_thread(has_begun, store.cluster, topology)
    published = await _published(store, topology)
    await store.sync()
    number, steps = store.latest("position") or 0, list[Step]()
    try:
        record = store.get("position", number)
        position = decode(Position, record) if record else None
        while (record := store.get("step", number + len(steps))) is not None:
            steps.append(decode(Step, record))
    except Unreadable as error:
        raise lost(topology, f"is damaged ({error})") from None
    stored = Stored(number + len(steps), position, steps, published, begun)
    empty = position is None and not steps
    if (store.latest("step") or 0) > stored.number or (empty and (begun or published)):
        if not may_redo:
            raise lost(topology, "has lost its records" if empty else "has lost a step")
        _log.warning("%s has lost records, so the replay is run again.", topology["state"])
    elif not may_redo and (not steps or steps[-1].windows):
        closed = steps[-1].windows if steps else position.state.closed if position else 0
        check_reached(topology, stored, closed)
    return stored


def check_reached(topology: Topology, stored: Stored, closed: int) -> None:
    if closed < stored.published:
        raise lost(topology, f"ends at window {closed:,}, but {stored.published:,} had closed")


async def check_published(store: StoredRecords, topology: Topology, windows: int) -> None:
    """Raise Lost if `windows` has fewer records than that. A sink would wait for them for ever."""
    async with PartitionReader(store.cluster, topology["windows"]) as reader:
        if (end := await reader.end()) < windows:
            raise Lost(
                f"{topology['windows']} has had {end:,} records, but {windows:,} windows were "
                f"written to it: it was cut short or made again. {NEW_RUN}"
            )


def lost(topology: Topology, fault: str) -> Lost:
    return Lost(
        f"the run's state in {topology['state']} {fault}. To go on would bill from too little. "
        f"{NEW_RUN}"
    )


async def _published(store: StoredRecords, topology: Topology) -> int:
    try:
        if message := await asyncio.to_thread(last_message, store.cluster, topology["windows"]):
            return decode(Report, message).closed.number + 1
    except Unreadable:
        pass  # The sink names it.
    return 0
