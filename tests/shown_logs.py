"""A small ad server with rules that can be planted. It shares no code with the product."""

import numpy as np
import pandas as pd

CAMPAIGNS = 12


def served(
    searches=6_000,
    *,
    slots=3,
    bidders=6,
    reserve=0.0,
    min_cpc=0.0,
    factors=(1, 1, 1),
    squashing=1,
    boost=1,
    first_price=False,
    digits=6,
    seed=0,
):
    """Every candidate of a day's auctions, as a table. No budget runs out.

    A floor may be five, one for each query. `boost` is a factor on each campaign's rank, or on all.
    """
    rng = np.random.default_rng(seed)
    shape = searches, bidders
    campaign = rng.random((searches, CAMPAIGNS + 2)).argsort(1)[:, :bidders]
    bid = rng.lognormal(0, 0.4, CAMPAIGNS + 2).round(2)[campaign]
    pctr = rng.lognormal(-2.5, 0.4, shape).round(4).clip(0.001, 0.9)
    reserve, min_cpc = (np.resize(floor, (searches, 1)) for floor in (reserve, min_cpc))
    weight = pctr**squashing * np.resize(boost, CAMPAIGNS + 2)[campaign]
    score = np.where((bid * weight >= reserve) & (bid >= min_cpc), bid * weight, 0)
    order = np.argsort(-score, 1, kind="stable")
    campaign, bid, pctr, weight, score = (
        np.take_along_axis(each, order, 1) for each in (campaign, bid, pctr, weight, score)
    )
    below = np.maximum(np.pad(score[:, 1:], ((0, 0), (0, 1))), reserve)
    price = bid if first_price else np.maximum(below / weight, min_cpc).round(digits)
    slot = np.broadcast_to(np.arange(bidders) + 1, shape)
    shown = (slot <= slots) & (score > 0)
    rate = pctr * np.array(factors)[np.minimum(slot, len(factors)) - 1]
    search = np.repeat(np.arange(searches), bidders)
    names = np.array([*(f"c{number}" for number in range(CAMPAIGNS)), None, None])
    return pd.DataFrame(
        {
            "search_id": [f"s{number}" for number in search],
            "ts": pd.Timestamp("2026-03-02", tz="UTC")
            + pd.to_timedelta(search * 86_400 // searches, "s"),
            "query": [f"q{number % 5}" for number in search],
            "slots": slots,
            "campaign": names[campaign.ravel()],
            "bid": bid.ravel(),
            "pctr": pctr.ravel(),
            "shown_at": pd.array(np.where(shown, slot, np.nan).ravel(), "Int64"),
            "price": np.where(shown, price, np.nan).ravel(),
            "clicked": (shown & (rng.random(shape) < rate)).ravel(),
        }
    )


def shown_ads(log):
    return log[log.shown_at.notna()].reset_index(drop=True)


def logged_by_campaign(log):
    ads = shown_ads(log).assign(spend=lambda ads: ads.price.fillna(0) * ads.clicked)
    return ads.groupby("campaign").agg(
        impressions=("spend", "size"), clicks=("clicked", "sum"), spend=("spend", "sum")
    )


def sheet_for(log, cover=1.5):
    """Budgets that are `cover` times what each campaign spent."""
    spend = logged_by_campaign(log).spend
    return pd.DataFrame({"campaign": spend.index, "budget": (cover * spend + 0.01).round(2).values})
