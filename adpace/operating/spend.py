"""What a campaign has spent today, as Kafka has it. It needs no worker."""

import asyncio

from pacer.units import MICROS
from producers.kafka import topics
from producers.kafka.cluster import Cluster
from streams.changes.change_log import ChangeLog
from streams.kinds import steps
from streams.kinds.choice import kind_of
from streams.ledger.reading import read_ledger
from streams.store.recovery import read_stored
from streams.store.table import StoredRecords
from streams.topology import Topology


def spent_today(
    cluster: Cluster, topology: Topology, change_log: ChangeLog, campaign: str, now: int
) -> float:
    """Return the ledger's spend for the clock's day, or with no ledger that of the run's day."""
    if campaign not in change_log.latest.rows:
        return 0.0
    number = [*change_log.latest.rows].index(campaign)
    if change_log.settings.has_ledger:
        rows = read_ledger(cluster, topology, change_log.setup, final_days=False).rows
        today = change_log.settings.calendar.day_of(now).start
        return int(rows.spend[(rows.day == today) & (rows.campaign == number)].sum()) / MICROS
    stored = asyncio.run(read_stored(StoredRecords(cluster, topology["state"]), topology))
    with topics.reading(cluster, topology["changes"]) as reader:
        for batch in reader.batches(0, change_log.read):  # The steps may have taken newer ones.
            change_log.add(*batch)
    position = stored.position or kind_of(change_log.setup).first_position(change_log)
    for step in stored.steps:
        position, _ = steps.take(change_log, position, step)
    return int(position.state.spent[number : number + 1].sum()) / MICROS
