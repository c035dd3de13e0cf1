"""The step that takes a live run on from version 1, with its spend, duals, changes and ids."""

from pacer.model.tally import Tally
from producers.kafka import topics
from producers.kafka.chunking import Reassembler
from producers.kafka.cluster import Cluster
from producers.kafka.codec import decode
from streams.changes.change_log import ChangeLog
from streams.ledger.opening import Version1Billing
from streams.records.run import Cursor, Position, Report, Step, Upgrade
from streams.topology import Topology


def needs_upgrade(change_log: ChangeLog, position: Position) -> bool:
    return position.as_of is None and not change_log.setup.plan.replayed


def upgrade_step(
    cluster: Cluster, topology: Topology, change_log: ChangeLog, position: Position
) -> Step:
    """Every window before the position must be on the `windows` topic by now."""
    engine, ledger = change_log.engine(position.changes), None
    if change_log.settings.mode == "steering":
        billing, reassembler = Version1Billing(), Reassembler()
        with topics.reading(cluster, topology["windows"]) as reader:
            messages = filter(None, (reassembler.add(each.value) for each in reader.records()))
            windows = (decode(Report, message).closed for message in messages)
            billing.add(closed for closed in windows if closed.number < position.state.closed)
        ledger = billing.ledger(position, engine)
    # Version 1 put a change in force when it read it, and those must stay so.
    as_of = max(position.state.bounds[0], change_log.last_edge(position.changes))
    upgrade = Upgrade(as_of, ledger, engine.campaigns.id.tolist())
    return Step(Tally(), list[Cursor](), position.changes, position.quiet_until, upgrade=upgrade)
