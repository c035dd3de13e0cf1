"""Small random logs, campaigns, rules and settings, for property-based tests."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from pacer.model.rules import NO_CAP
from producers.log.batch import to_searches
from tests.cases import batch_of

NAMES = ["a", "b", "c", "d"]


def some(*values):
    return st.sampled_from(values)


# Few values, so that ties, and products that tie only in decimals, are common.
candidates = st.fixed_dictionaries(
    {
        "item": some("x", "y"),
        "bid": some(0, 0.1, 0.3, 0.5, 0.6, 1, 2.5),
        "pctr": some(0, 0.05, 0.06, 0.1, 0.3, 0.5, 1),
        "pcvr": some(0, 0.1, 0.5),
        "shown_at": some(0, 0, 1, 2, 3),
        "clicked": some(0, 1),
    },
    optional={"campaign": some(*NAMES, *NAMES, "stranger")},
)
logs = st.lists(
    st.fixed_dictionaries(
        {"candidates": st.lists(candidates, max_size=12)},
        optional={"slots": some(0, 1, 2, 3, 4, 9), "reserve": some(0, 0.03, 0.15)},
    ),
    min_size=1,
    max_size=5,
).map(lambda searches: [search | {"id": f"s{i}"} for i, search in enumerate(searches)])


@st.composite
def marketplace_logs(draw):
    """`logs`, with any of the columns `min_cpc`, `quality` and `paced`."""
    log = draw(logs)
    listed = [ad for search in log for ad in search["candidates"]]
    for rows, name, values in (
        (log, "min_cpc", (np.nan, 0, 0.3, 0.5)),
        (listed, "quality", (1, 0.5, 1.2, 2, 0)),
        (listed, "paced", (1, 0.5, 0, 1.5)),
    ):
        for row in rows if draw(st.booleans()) else ():
            row[name] = draw(some(*values))
    return log


def one_item_each(log):
    """Keep each campaign's first candidate in a search, as an account's keywords are retrieved."""
    for search in log:
        firsts = {}
        for at, ad in enumerate(search["candidates"]):
            firsts.setdefault(ad.get("campaign", at), ad)
        search["candidates"] = list(firsts.values())
    return log


def searches_of(log, campaigns):
    """The searches of one of `marketplace_logs`, as the auction takes them."""
    listed = [ad for search in log for ad in search["candidates"]]
    columns = {
        name: np.array([row[name] for row in rows if name in row], float)
        for rows, name in ((log, "min_cpc"), (listed, "quality"), (listed, "paced"))
    }
    return replace(to_searches(batch_of(log), campaigns), **columns)


sheets = st.fixed_dictionaries(
    {
        name: st.fixed_dictionaries(
            {
                "campaign": st.just(name),
                "budget": some(0.25, 1, 100),
                "billing": some("click", "click", "impression"),
                "target_cpa": some(None, None, None, 4),
                "advertiser": some(None, "acme", "acme", "other"),
            }
        )
        for name in NAMES
    }
)
rule = st.just((1, 1, 0, 0, 1, 0, NO_CAP, NO_CAP)) | st.tuples(
    some(1, 1, 0.5, 0),
    some(1, 0.5, 0.8, 2),
    some(0, 0.2),
    some(0, 0.01),
    some(1, 2),
    some(0, 0, 1, 2),
    some(NO_CAP, 0.2),
    some(NO_CAP, 0.5),
)
all_rules = st.fixed_dictionaries(dict.fromkeys(NAMES, rule))
configs = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 5),
        "clicks": some("counterfactual", "random", "expected"),
        "budget_check": some("window", "auction"),
        "pricing": some("second", "second", "first"),
        "slots": some(1, 2, 5),
        "slot_factors": some((), (1, 0.5), (0.9, 0.6, 0.2)),
        "reserve": some(0, 0.03),
        "min_cpc": some(0, 0.3),
        "squashing": some(1, 1, 0.5, 0, 2),
        "max_ads_per_advertiser": some(None, None, 1, 2),
        "self_pricing": st.booleans(),
        "one_account": some(False, False, False, False, True),
    }
)
