"""AuctionNet's CSV: a row for each advertiser in each opportunity.

It charges for an exposure, whose chance depends on the slot alone. That is a click with a pctr of
1 under slot factors, so an exposure is counted as a click, and pValue is the conversion rate.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import Campaign
from pacer.units import MAX_BID, MAX_BUDGET, SECOND
from producers.importers.imported import FIRST_DAY, Imported, good_rows
from producers.log.batch import build, text_keys
from producers.readers.columns import Column, Layout
from producers.readers.formats.cells import Cells
from producers.readers.rejects import Rejects
from producers.readers.settings import ReadSettings

SLOT_FACTORS = [1.0, 0.8, 0.6]
_STEPS = 48
_STEP = DAY_SECONDS * SECOND // _STEPS
_INDEXES = {
    "deliveryPeriodIndex": 10_000,
    "advertiserNumber": 10**15,
    "timeStepIndex": _STEPS - 1,
    "pvIndex": 10**15,
}
_AMOUNTS = {"budget": MAX_BUDGET, "CPAConstraint": MAX_BID, "pValue": 1, "bid": MAX_BID}
_LAYOUT = Layout(
    dict.fromkeys((*_INDEXES, *_AMOUNTS, "adSlot"), Column("number"))
    | dict.fromkeys(("xi", "isExposed"), Column("flag")),
    (*_INDEXES, *_AMOUNTS),
)


def import_auctionnet(files: Sequence[str], options: ReadSettings, rejects: Rejects) -> Imported:
    imported = Imported(settings={"slots": len(SLOT_FACTORS), "slot_factors": SLOT_FACTORS})
    imported.batches = _batches(good_rows(files, _LAYOUT, options, rejects, _columns), imported)
    return imported


def _columns(cells: Cells) -> dict[str, Any]:
    columns: dict[str, Any] = {
        name: np.nan_to_num(cells.required_numbers(name, high, whole=True))
        .clip(0, high)
        .astype(int)
        for name, high in _INDEXES.items()
    }
    columns |= {name: cells.required_numbers(name, high) for name, high in _AMOUNTS.items()}
    slot = cells.counts("adSlot", len(SLOT_FACTORS), 0)
    slot = slot * cells.flags("xi") if cells.has("xi") else slot
    return columns | {"shown_at": slot, "clicked": cells.flags("isExposed") * (slot > 0)}


def _batches(tables: Iterator[pa.Table], imported: Imported) -> Iterator[pa.RecordBatch]:
    """An opportunity's rows may lie far apart. Its id and time bring them together again."""
    terms, seen, rows = [], np.empty(0, np.int64), 0
    own = ["advertiserNumber", "budget", "CPAConstraint"]
    for table in tables:
        keys = ("deliveryPeriodIndex", "timeStepIndex", "pvIndex")
        table = table.sort_by([(key, "ascending") for key in keys]).combine_chunks()
        period, step, view = places = np.stack([table[key].to_numpy() for key in keys])
        first = np.flatnonzero(np.append(True, np.diff(places).any(axis=0)))
        ids = pc.binary_join_element_wise(*(pa.array(p[first]).cast("string") for p in places), "-")
        # The golden ratio spreads any run of consecutive numbers evenly over the step.
        within = (view[first] * 0.6180339887498949 % 1 * _STEP).astype(np.int64)
        searches = {
            "id": ids,
            "ts": FIRST_DAY + (period[first] * _STEPS + step[first]) * _STEP + within,
            "slots": np.full(len(first), len(SLOT_FACTORS)),
        }
        names = table["advertiserNumber"].chunk(0).dictionary_encode()
        candidates = {name: table[name].chunk(0) for name in ("bid", "shown_at", "clicked")} | {
            "campaign": names,
            "pctr": np.ones(len(table)),
            "pcvr": table["pValue"].chunk(0),
        }
        terms.append(table.group_by(own).aggregate([]))
        seen, rows = np.union1d(seen, text_keys(ids)), rows + len(table)
        yield build(searches, np.append(first, len(table)), candidates)
    if not rows:
        raise InputError("the files hold no AuctionNet rows")
    distinct = (
        pa.concat_tables(terms).group_by(own).aggregate([]).sort_by([(n, "ascending") for n in own])
    )
    campaigns = {
        number: Campaign(campaign=str(number), budget=budget, target_cpa=cpa or None)
        for number, budget, cpa in zip(*distinct.to_pydict().values(), strict=True)
    }
    imported.campaigns, imported.searches = list(campaigns.values()), len(seen)
    imported.counts = [f"{rows:,} rows, each now a candidate in one of {len(seen):,} searches."]
    imported.assumptions = [
        "Period N is the Nth day after 2026-01-01, and its 48 steps are half-hours. Within a step "
        "the opportunities are spread evenly, not in their order.",
        "An exposure counts as a click: pctr is 1, and the 3 slots have factors 1, 0.8 and 0.6.",
        "CPAConstraint is target_cpa and pValue is pcvr, so an opportunity is worth their product. "
        "To replay the logged bids instead, delete the target_cpa column.",
        "An advertiser whose logged bid is 0 stays out of that auction.",
    ]
    if len(distinct) > len(campaigns):
        imported.assumptions.append(
            "Some budgets or CPA limits differ between rows. Each advertiser has its highest "
            "budget, with the limit that goes with it."
        )
