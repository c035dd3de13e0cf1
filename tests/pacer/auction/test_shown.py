import numpy as np
import pytest
from hypothesis import given, settings

from pacer.model.campaigns import RIVAL
from pacer.model.rules import Rules
from pacer.model.tally import CLICKS, IMPRESSIONS, SPEND, VALUE
from tests.cases import engine_of
from tests.pacer.strategies import all_rules, configs, marketplace_logs, searches_of, sheets


@pytest.mark.slow
@settings(max_examples=60)
@given(marketplace_logs(), sheets, all_rules, configs)
def test_the_shown_ads_add_up_to_the_tally(searches, campaigns, rules, config):
    engine = engine_of(campaigns.values(), **config | {"budget_check": "window"})
    arrays = searches_of(searches * 9, engine.campaigns).slice(1, 9 * len(searches))
    table = Rules(*np.array([rules[name] for name in campaigns], float).T)
    tally, (ads, slots) = engine.auction.run(arrays, table), engine.auction.shown(arrays, table)

    ours = ads.campaign != RIVAL
    billed = np.where(engine.campaigns.per_impression[ads.campaign], 1, ads.clicks)
    amounts = {
        IMPRESSIONS: np.ones(len(ours)),
        CLICKS: ads.clicks * 1e9,
        SPEND: ads.price * billed,
        VALUE: ads.value * 1e6,
    }
    assert (slots, np.unique(ads.campaign[ours]).tolist()) == (tally.slots, [*tally.wins.campaign])
    for column, amount in amounts.items():
        sums = np.bincount(ads.campaign[ours], np.rint(amount[ours]))[tally.wins.campaign]
        assert sums.tolist() == tally.wins.counts[:, column].tolist()
