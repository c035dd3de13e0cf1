"""A small ad server with a pacer and an auction of its own. It shares no code with the product.

Its pacer follows a timetable and no budget runs out, so a day with no pacer is the truth.
"""

import numpy as np
import pandas as pd

CAMPAIGNS, SLOTS = 12, 2
START = pd.Timestamp("2026-03-02", tz="UTC")
HELD = [f"c{number}" for number in range(0, CAMPAIGNS, 3)]
"""The campaigns that the pacer holds back."""
SHEET = pd.DataFrame(
    {
        "campaign": [f"c{number}" for number in range(CAMPAIGNS)],
        "budget": 10_000,
        "advertiser": [f"a{number // 2}" for number in range(CAMPAIGNS)],
    }
)


def level(campaign, hour):
    """What the pacer lets through: it changes every six hours, for one campaign in three."""
    return np.where(campaign % 3 == 0, np.array([0.6, 0.3, 0.5, 0.4])[hour // 6], 1.0)


def retrieved(
    pacer=None, searches=4_000, *, squashing=1.0, quality=False, floor=0.0, one_each=False
):
    """Every candidate of a day, with `entered` for those that passed the throttle.

    With `one_each`, an advertiser has at most one slot, and its other ads set no price.
    """
    rng = np.random.default_rng(0)
    search, campaign = np.nonzero(rng.random((searches, CAMPAIGNS)) < 0.5)
    seconds, count = search * 86_400 // searches, len(search)
    held = level(campaign, seconds // 3600)
    log = pd.DataFrame(
        {
            "search_id": [f"s{number}" for number in search],
            "ts": START + pd.to_timedelta(seconds, "s"),
            "query": [f"q{number % 3}" for number in search],
            "campaign": [f"c{number}" for number in campaign],
            "bid": rng.lognormal(0, 0.25, CAMPAIGNS).round(2)[campaign] + 0.3 * (campaign % 3 == 0),
            "pctr": rng.lognormal(-2.5, 0.4, count).round(4).clip(0.001, 0.9),
            "quality": (1 + quality * rng.uniform(-0.3, 0.3, CAMPAIGNS).round(2))[campaign],
            "min_cpc": floor * (1 + search % 3) / 3,
            "throttle": held if pacer == "throttle" else 1.0,
            "multiplier": 0.4 + 0.6 * held if pacer == "shade" else 1.0,
        }
    )
    log["entered"], luck = rng.random(count) < log.throttle, rng.random(count)
    log["paced_bid"] = log.bid * log.multiplier
    weight = log.quality * log.pctr**squashing
    ranked = log.assign(rank=log.paced_bid * weight, search=search, owner=campaign // 2)
    ranked = ranked[log.entered & (log.paced_bid >= log.min_cpc)]
    ranked = ranked.sort_values(["search", "rank"], ascending=[True, False])
    ranked = ranked.drop_duplicates(["search", "owner"]) if one_each else ranked
    slot = ranked.groupby("search").cumcount() + 1
    below = ranked.groupby("search")["rank"].shift(-1).fillna(0)
    log["shown_at"] = slot[slot <= SLOTS].astype("Int64")
    log["price"] = np.maximum(below / weight, log.min_cpc).round(6).where(log.shown_at.notna())
    log["clicked"] = log.shown_at.notna() & (luck < log.pctr)
    return log.drop(columns=["min_cpc"] * (floor == 0) + ["quality"] * (not quality))


def export(log, rows="shown", record=("throttle", "multiplier")):
    """The `rows` that a warehouse kept: shown, entered or retrieved."""
    kept = {"shown": log.shown_at.notna(), "entered": log.entered, "retrieved": log.bid > 0}[rows]
    unrecorded = {"entered", "throttle", "multiplier", "paced_bid"} - set(record)
    return log[kept].drop(columns=[*unrecorded]).reset_index(drop=True)


def pacing_table(log, by="6h"):
    """Each campaign's mean throttle and multiplier, over stretches of this length."""
    means = log.groupby(["campaign", log.ts.dt.floor(by)])[["throttle", "multiplier"]].mean()
    return means.round(6).reset_index()


def totals(log, campaigns=None):
    """Impressions, clicks and spend, as the log has them."""
    ads = log[log.shown_at.notna() & log.campaign.isin(campaigns or SHEET.campaign)]
    return len(ads), int(ads.clicked.sum()), float((ads.price * ads.clicked).sum())
