"""The AdWords teaching set: a sheet of keyword bids with budgets, and a list of queries."""

import csv
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS
from pacer.model.campaigns import Campaign
from pacer.units import MAX_BID, MAX_BUDGET, SECOND
from producers.importers.imported import FIRST_DAY, Imported, first_line, good_rows
from producers.log.batch import build
from producers.readers.columns import Column, Layout, plain
from producers.readers.formats.cells import Cells
from producers.readers.rejects import Rejects
from producers.readers.settings import ReadSettings
from producers.retrieval.queries import Listings, words_of

_BIDS = Layout(
    {
        "advertiser": Column("text", ("bidder", "campaign")),
        "keyword": Column("text"),
        "bid": Column("number", ("bid_value",)),
        "budget": Column("number"),
    },
    ("keyword", "advertiser", "bid", "budget"),
    typed_by_hand=True,
)
_QUERIES = Layout({"query": Column("text")}, ("query",), header=("query",), quoted=False)


def import_adwords(files: Sequence[str], options: ReadSettings, rejects: Rejects) -> Imported:
    headers = {file: _header(first_line(file, options)) for file in files}
    sheets = [file for file in files if "keyword" in headers[file] and len(headers[file]) > 1]
    logs = [file for file in files if file not in sheets]
    if len(sheets) != 1 or not logs:
        raise InputError(
            "an AdWords import takes one sheet of bids (Advertiser, Keyword, Bid Value, Budget) "
            f"and a file of queries, one a line. Of the files given, {len(sheets)} look like the "
            f"sheet and {len(logs)} like queries"
        )
    # The published sheet has no name over its advertisers.
    layout = _BIDS.mapped({"advertiser": ""}) if headers[sheets[0]][0] == "" else _BIDS
    bids = list(good_rows(sheets[0], layout, options, rejects, _bid_columns))
    asked = list(good_rows(logs, _QUERIES, options, rejects, lambda c: {"query": c.texts("query")}))
    if not bids or not asked:
        raise InputError(f"{logs[0]} has no queries" if bids else f"{sheets[0]} has no bids")
    sheet, queries = pa.concat_tables(bids), pa.concat_tables(asked)["query"].combine_chunks()

    by_keyword = defaultdict(list)
    for row, keyword in enumerate(sheet["keyword"].to_pylist()):
        by_keyword[" ".join(words_of(keyword)) or keyword].append(row)
    columns = {
        "campaign": sheet["advertiser"].combine_chunks().dictionary_encode(),
        "bid": sheet["bid"].combine_chunks(),
        "pctr": pa.array(np.ones(len(sheet))),
    }
    number = np.arange(len(queries))
    searches = {
        "id": pa.array(number + 1).cast(pa.string()),
        "ts": FIRST_DAY + number * (DAY_SECONDS * SECOND // len(queries)),
        "query": queries,
    }
    bare = build(searches, np.zeros(len(queries) + 1, np.int32), {"bid": [], "pctr": []})
    campaigns = _campaigns(sheet, sheets[0])
    return Imported(
        Listings(columns, lambda query: by_keyword.get(query, ())).retrieve(bare),
        campaigns,
        {"pacer": "none", "pricing": "first", "budget_check": "auction", "slots": 1},
        len(queries),
        [f"{len(sheet):,} bids of {len(campaigns):,} advertisers, and {len(queries):,} queries."],
        [
            "The queries are spread evenly over 2026-01-01, in the file's order.",
            "Keywords match exactly, and a tie goes to the advertiser listed first.",
            "Every ad is clicked (pctr 1), and the one winner pays its own bid.",
        ],
    )


def _header(line: str) -> list[str]:
    return [plain(cell) for cell in next(csv.reader([line.replace(";", ",").replace("\t", ",")]))]


def _bid_columns(cells: Cells) -> dict[str, Any]:
    return {
        "advertiser": cells.texts("advertiser", required=True),
        "keyword": cells.texts("keyword", required=True),
        "bid": cells.required_numbers("bid", MAX_BID),
        "budget": cells.numbers("budget", MAX_BUDGET),
    }


def _campaigns(sheet: pa.Table, file: str) -> list[Campaign]:
    budgets: dict[str, set[float]] = defaultdict(set)
    for name, budget in zip(
        *sheet.select(["advertiser", "budget"]).to_pydict().values(), strict=True
    ):
        budgets[name] |= {budget} if budget == budget else set()
    for name, given in budgets.items():
        if len(given) != 1:
            raise InputError(f"{file}: advertiser {name!r} has {len(given)} budgets, and needs one")
    return [Campaign(campaign=name, budget=given.pop()) for name, given in budgets.items()]
