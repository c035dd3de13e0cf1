"""`savepoint`: writes a run to a folder, which appears only once it is whole."""

import os
import shutil
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

from adpace.config import configure
from adpace.runs.join import check_pacers, find_run
from pacer.errors import InputError
from pacer.model.campaigns import Campaign
from producers.kafka.cluster import Cluster
from producers.readers.settings import MONEY_DIGITS
from producers.writers import write_campaigns
from streams.savepoints.folder import SHEET, Savepoint, seal
from streams.savepoints.saving import Saver
from streams.topology import Topology


def save_run(cluster: Cluster, topology: Topology, out: str, plugins: Sequence[str]) -> Savepoint:
    folder = Path(out).resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{out} is in use. A savepoint needs a new or empty folder")
    setup, config = find_run(cluster, topology), configure({"plugins": plugins})
    check_pacers(setup, config)
    draft = folder.with_name(f".{folder.name}.{os.getpid()}.part")
    draft.mkdir(parents=True)
    try:
        saver = Saver(cluster, topology, setup, config.pacers, draft)
        savepoint, change_log = saver.save(), saver.change_log
        digits = MONEY_DIGITS[change_log.input.sheet_money_unit]
        rows = [_as_in_a_sheet(row, digits) for row in change_log.latest.rows.values()]
        write_campaigns(rows, draft / SHEET)
        seal(draft, savepoint)
        draft.replace(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return savepoint


def _as_in_a_sheet(row: Campaign, digits: int) -> Campaign:
    """Return the row in the sheet's money unit, and without the first day's `spent_today`."""
    money = ["budget", "spent_before", "target_cpa", *["roi_target"] * (row.roi_form != "utility")]
    scaled = {
        name: float(Decimal(repr(amount)).scaleb(digits))
        for name in money
        if digits and (amount := getattr(row, name)) is not None
    }
    return row.model_copy(update=scaled | {"spent_today": 0.0})
