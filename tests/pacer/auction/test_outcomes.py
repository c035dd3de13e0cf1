"""What became of each campaign in each search, beside running that search again at its full bid."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings

from pacer.auction.outcomes import BELOW_RESERVE, HELD_BACK, OUTRANKED, UNPAID, WON
from pacer.model.rules import NO_CAP, Rules
from pacer.model.tally import Counted
from tests.cases import engine_of
from tests.pacer.strategies import (
    all_rules,
    configs,
    marketplace_logs,
    one_item_each,
    searches_of,
    sheets,
)

FULL_BID = (1, 1, 0, 0, 1, 0, NO_CAP, NO_CAP)


def outcome(auction, search, table, campaign):
    def shows(search, table):
        return campaign in auction.shown(search, Rules(*table.T.copy()))[0].campaign

    full = table.copy()
    full[campaign] = FULL_BID
    alone = replace(search, bid=search.bid * (search.campaign == campaign))
    if shows(search, table):
        return WON
    if shows(search, full):
        return HELD_BACK
    return OUTRANKED if shows(alone, full) else BELOW_RESERVE


def passed_over(auction, search, table, campaign):
    """Whether an ad of the account that is listed earlier enters."""
    earlier = (np.cumsum(search.campaign == campaign) == 0) & (search.campaign >= 0)
    ads, _ = auction.shown(replace(search, bid=search.bid * earlier), Rules(*table.T.copy()))
    return len(ads.search) > 0


@pytest.mark.slow
@settings(max_examples=120)
@given(marketplace_logs(), sheets, all_rules, configs)
def test_each_outcome_is_that_of_a_rerun(log, campaigns, rules, config):
    assert_as_reruns(log, campaigns, rules, config)


def assert_as_reruns(log, campaigns, rules, config):
    engine = engine_of(campaigns.values(), **config | {"budget_check": "window"})
    log = one_item_each(log) if config["one_account"] else log
    searches = searches_of(log[:1] + log, engine.campaigns).slice(1, len(log) + 1)
    table = np.array([rules[name] for name in campaigns], float)
    expected = np.zeros((len(campaigns), 5), int)
    for at in range(len(log)):
        search = searches.slice(at, at + 1).compact()
        for campaign in set(search.campaign[search.bid > 0]) - {-1} if search.slots[0] else ():
            if not (config["one_account"] and passed_over(engine.auction, search, table, campaign)):
                expected[campaign, outcome(engine.auction, search, table, campaign)] += 1

    counted = engine.auction.run(searches, Rules(*table.T.copy()), explain=True).counted
    found = np.zeros_like(expected)
    found[counted.outcomes.campaign] = counted.outcomes.counts
    assert found.tolist() == expected.tolist()


@pytest.mark.slow
@settings(max_examples=60)
@given(marketplace_logs(), sheets, all_rules, configs)
def test_counting_changes_nothing_else_and_the_winners_are_those_shown(log, sheet, rules, config):
    sheet["a"] |= {"pacer": "auto"}
    engine = engine_of(sheet.values(), **config)
    searches, left = searches_of(log, engine.campaigns), engine.campaigns.budget_micros
    table = Rules(*np.array([rules[name] for name in sheet], float).T)
    plain, tally = (engine.auction.run(searches, table, left, explain=on) for on in (False, True))
    np.testing.assert_equal(asdict(replace(tally, counted=Counted())), asdict(plain))

    ads, outcomes = engine.auction.shown(searches, table, left)[0], tally.counted.outcomes
    won = [len(set(ads.search[ads.campaign == each])) for each in outcomes.campaign]
    assert outcomes.counts[:, WON].tolist() == won
    assert [np.sum(ads.campaign == each) for each in tally.wins.campaign] == [
        *tally.wins.counts[:, 0]
    ]
    assert config["budget_check"] == "auction" or not outcomes.counts[:, UNPAID].any()
