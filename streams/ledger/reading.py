"""The whole ledger, as Kafka has it. It needs no worker and no pacer, and writes nothing."""

import asyncio
from dataclasses import dataclass

from pacer.errors import InputError
from pacer.ledger.rows import LedgerRows
from producers.kafka.cluster import Cluster
from producers.kafka.codec import decode
from streams.ledger.opening import first_ledger
from streams.records.migrations.positions import ledger_before
from streams.records.migrations.setups import stored_settings
from streams.records.run import Setup
from streams.store.recovery import read_stored
from streams.store.segments import Lost, Segments, names_in
from streams.store.setup import NEW_RUN
from streams.store.table import StoredRecords
from streams.topology import Topology


@dataclass(frozen=True)
class WholeLedger:
    rows: LedgerRows
    campaigns: list[str]
    open_from: int
    unbilled: float


def read_ledger(
    cluster: Cluster, topology: Topology, setup: Setup, final_days: bool = True
) -> WholeLedger:
    return asyncio.run(_read(cluster, topology, setup, final_days))


async def _read(
    cluster: Cluster, topology: Topology, setup: Setup, final_days: bool
) -> WholeLedger:
    settings = stored_settings(setup.settings)
    if not settings.has_ledger:
        raise InputError(f"the run {topology.run!r} is not in steering mode, so it has no ledger")
    stored = await read_stored(StoredRecords(cluster, topology["state"]), topology)
    ledger = ledger_before(setup, stored.position, stored.steps, first_ledger(setup))
    for step in stored.steps:
        if step.ledger is not None:
            ledger = ledger.after(step.ledger, settings)
    state, final = ledger.state, Segments(cluster, topology["ledger"]).read(names_in(ledger.final))
    try:
        days = (
            [decode(LedgerRows, data) async for _, data in final]
            if final_days and len(ledger.final)
            else []
        )
    except Lost as error:
        raise Lost(f"{error}, so the ledger's final days cannot be shown. {NEW_RUN}") from None
    billed = stored.number or setup.restored
    rows = LedgerRows.joined([*days, state.rows if billed else state.opening]).summed()
    return WholeLedger(rows, ledger.campaigns, state.open_from, state.unbilled)
