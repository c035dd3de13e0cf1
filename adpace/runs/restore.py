"""`worker --restore`: starts a run from a savepoint, unless that has been done."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

from adpace.config import Config, configure
from adpace.runs.join import check_against_run, check_pacers, check_sheet, check_streamable
from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from pacer.units import SECOND
from producers.kafka.cluster import Cluster
from streams.changes.change_log import ChangeLog
from streams.input.decoders import decoders_for
from streams.records.migrations.setups import stored_settings
from streams.records.run import Setup
from streams.savepoints.folder import Savepoint, id_of, read_savepoint
from streams.savepoints.restoring import Restorer
from streams.store.setup import check_unused, find_setup
from streams.topology import Topology

_log = logging.getLogger("adpace.worker")


def restore_run(
    cluster: Cluster,
    topology: Topology,
    config: Config,
    rows: list[Campaign] | None,
    folder: Path,
    day: str | None,
    more_topics: Sequence[str],
) -> None:
    """`day` is --from. The worker's `input` settings are laid over the saved run's."""
    check_streamable(config)
    if (setup := find_setup(cluster, topology)) is not None:
        _check_restored(setup, topology, folder, day)
        return
    check_unused(cluster, topology)
    saved = _with_input(read_savepoint(folder), config)
    names = [topology.searches, *(more_topics or saved.topics[1:])]
    if len(names) != len(saved.topics):
        raise InputError(f"the saved run read {', '.join(saved.topics)}. Give a --topic for each")
    check_pacers(saved.setup, config)
    change_log = ChangeLog(saved.setup, config.pacers)
    change_log.restore(saved.changes)
    check_against_run(config, change_log)
    if rows is not None:
        check_sheet(rows, change_log, topology)
    decoders_for(names, change_log.settings, change_log.input)  # It refuses a bad mapping.
    for damage in saved.damage:
        _log.warning("the savepoint is of a damaged run: %s.", damage)
    afresh = None if day is None else _open_day(saved, day)
    Restorer(cluster, folder, saved, afresh).restore(topology, names, _name(folder, day))
    _log.info("The run %r goes on from the savepoint of %s.", topology.run, to_iso(saved.time))


def _name(folder: Path, day: str | None) -> str:
    return f"{id_of(folder)} {day or ''}"


def _check_restored(setup: Setup, topology: Topology, folder: Path, day: str | None) -> None:
    if setup.restored is None:
        raise InputError(
            f"the run {topology.run!r} exists, and a savepoint cannot replace it. Give another "
            "--run NAME, or delete its topics first"
        )
    with suppress(InputError):  # The folder may be gone by now.
        if _name(folder, day) != setup.restored.savepoint:
            _log.warning(
                "the run %r was restored from another savepoint or --from, and goes on as it is. "
                "To restore this one, give another --run NAME.",
                topology.run,
            )
            return
    _log.info("The run %r is restored already, and goes on.", topology.run)


def _with_input(saved: Savepoint, config: Config) -> Savepoint:
    own = ("input.skip_bad_rows", "input.bad_rows_file")
    given = {k: v for k, v in config.given.items() if k.startswith("input.") and k not in own}
    if not given:
        return saved
    reading = configure({"input": {"revision": 1} | saved.setup.input}, given).input
    cells = reading.model_dump(mode="json", exclude_defaults=True)
    return replace(saved, setup=replace(saved.setup, input=cells))


def _open_day(saved: Savepoint, text: str) -> int:
    """Return the start of the budget day with this date, which must be open in the ledger."""
    if (ledger := saved.position.ledger) is None:
        raise InputError("--from with --restore is for a steering run: no other has a ledger")
    try:
        wanted = date.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--from is {text!r}. With --restore, give a day like 2026-03-02"
        ) from None
    calendar, today = stored_settings(saved.setup.settings).calendar, saved.position.state.day
    if not date(1971, 1, 1) <= wanted <= calendar.date_of(today.start):
        raise InputError(
            f"--from is {wanted}, but the savepoint's day is {calendar.date_of(today.start)}"
        )
    midnight = int(datetime(wanted.year, wanted.month, wanted.day, tzinfo=UTC).timestamp())
    near = (
        calendar.day_of((midnight + hours * 3600) * SECOND).start for hours in range(-24, 72, 6)
    )
    start = next(each for each in near if calendar.date_of(each) >= wanted)
    if start < ledger.state.open_from:
        first = calendar.date_of(ledger.state.open_from)
        raise InputError(
            f"--from is {wanted}, but that day is final. The first open one is {first}"
        )
    return start
