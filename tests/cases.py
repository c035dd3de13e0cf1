"""Small markets for tests, written as a log's JSON."""

import numpy as np

from pacer.auction.searches import DEFAULT_SLOTS
from pacer.engine.engine import Engine
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.settings import Settings
from pacer.model.tally import WIN_COLUMNS, WIN_UNITS, Sparse, Tally
from pacer.policies.registry import find_pacers
from producers.log.batch import build

MIDNIGHT = 1_772_409_600_000_000  # 2026-03-02T00:00:00Z
MINUTE = 60_000_000
DAY = 1440 * MINUTE


def batch_of(searches):
    """A batch from dicts in the form of the JSON log, with `ts` in microseconds."""
    flat = [candidate for search in searches for candidate in search["candidates"]]

    def column(rows, name, default, dtype):
        return np.array([row.get(name, default) for row in rows], dtype)

    return build(
        {
            "id": [search.get("id", f"s{i}") for i, search in enumerate(searches)],
            "ts": column(searches, "ts", MIDNIGHT, np.int64),
            "slots": column(searches, "slots", DEFAULT_SLOTS, np.int32),
            "reserve": column(searches, "reserve", np.nan, float),
        },
        np.cumsum([0] + [len(search["candidates"]) for search in searches]),
        {
            "campaign": [each.get("campaign", "") for each in flat],
            "item": [each.get("item", "") for each in flat],
            "bid": column(flat, "bid", None, float),
            "pctr": column(flat, "pctr", 1.0, float),
            "pcvr": column(flat, "pcvr", np.nan, float),
            "shown_at": column(flat, "shown_at", 0, np.int8),
            "clicked": column(flat, "clicked", 0, np.int8),
        },
    )


def engine_of(campaigns, days=1, **settings):
    """An engine for a replay of whole days from MIDNIGHT, with one search in each window."""
    settings = Settings(**{"pacer": "none"} | settings)
    windows = 86_400 // settings.window_seconds
    plan = Plan(True, MIDNIGHT + DAY * np.arange(days), np.ones((days, windows), np.int64))
    rows = [Campaign(**row) for row in campaigns]
    return Engine(settings, Campaigns.of(rows, settings), plan, find_pacers(settings))


def tally_of(*won, searches=1):
    """A tally with a dict of amounts, in money and clicks, for each campaign in turn."""
    counts = [
        [round(row.get(name, 0) * unit) for name, unit in zip(WIN_COLUMNS, WIN_UNITS, strict=True)]
        for row in won
    ]
    wins = Sparse(np.arange(len(won), dtype=np.int32), np.array(counts).reshape(-1, 6).astype(int))
    return Tally(wins=wins, searches=searches, slots=searches)


def won_by(tally, campaigns):
    """A tally's integers, by campaign id and column."""
    return {
        campaigns.id[number]: dict(zip(WIN_COLUMNS, row, strict=True))
        for number, row in zip(tally.wins.campaign, tally.wins.counts.tolist(), strict=True)
    }
