from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from pacer.errors import InputError
from pacer.units import SECOND
from producers.log.batch import SCHEMA, candidates_of, concat
from producers.market import Market
from producers.market.market import START
from producers.market.traffic import HOURLY_TRAFFIC

HOUR = 3600 * SECOND


def flatten(market):
    """The searches, and a NumPy column for each field of the candidates."""
    searches = concat(list(market.batches()))
    offsets, columns = candidates_of(searches)
    flat = {name: column.to_numpy(zero_copy_only=False) for name, column in columns.items()}
    flat["search"] = np.repeat(np.arange(len(searches)), np.diff(offsets))
    flat["hour"] = ((searches["ts"].to_numpy() - START) // HOUR)[flat["search"]]
    return searches, flat


@pytest.fixture(scope="module")
def day():
    return flatten(Market(60_000, 200))


def test_a_seed_fixes_the_log_and_the_campaigns():
    one, same, other = (Market(100, 20, seed) for seed in (3, 3, 4))
    logs = [str(flatten(market)[0].to_pylist()) for market in (one, one, same, other)]
    assert logs[0] == logs[1] == logs[2] != logs[3]
    assert one.campaigns() == same.campaigns() != other.campaigns()


@pytest.mark.parametrize(("searches", "campaigns", "days"), [(1, 1, 1), (7, 3, 7), (40_001, 9, 2)])
def test_any_size_gives_that_many_searches_in_time_order(searches, campaigns, days):
    market = Market(searches, campaigns, days=days)
    table = pa.Table.from_batches(market.batches())
    table.validate(full=True)
    ts = table["ts"].to_numpy()
    assert table.schema == SCHEMA
    assert len(set(table["id"].to_pylist())) == len(table) == searches
    assert (np.diff(ts) >= 0).all()
    assert set((ts - START) // (24 * HOUR)) == set(range(days))
    assert len(market.campaigns()) == campaigns


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ((0, 5), "searches is 0"),
        ((5, 2.5), "campaigns is 2.5"),
        ((5, 5, -1), "seed is -1"),
        ((2, 5, 0, 3), "3 days need at least 3 searches"),
    ],
)
def test_an_impossible_size_is_named(size, message):
    with pytest.raises(InputError, match=message):
        Market(*size)


def test_traffic_follows_the_daily_curve(day):
    hours = (day[0]["ts"].to_numpy() - START) // HOUR
    assert 100 * np.bincount(hours) / len(hours) == pytest.approx(HOURLY_TRAFFIC, rel=0.15)


def test_a_tenth_of_the_queries_bring_half_of_the_searches(day):
    counts = sorted(Counter(day[0]["query"].to_pylist()).values(), reverse=True)
    assert 0.45 < sum(counts[: len(counts) // 10]) / sum(counts) < 0.7


def test_a_query_recalls_the_same_few_items_at_the_same_bids(day):
    searches, flat = day
    queries = searches["query"].to_numpy(zero_copy_only=False)
    rows = (queries == queries[0])[flat["search"]] & (flat["item"] != "")
    listings = set(zip(flat["item"][rows], flat["bid"][rows], strict=True))
    assert len(listings) == len(set(flat["item"][rows])) < 50 < rows.sum()


def test_values_look_as_they_do_in_a_log(day):
    searches, flat = day
    own = flat["campaign"] != ""
    assert 18 < len(own) / len(searches) < 23
    assert (flat["bid"] == flat["bid"].round(2)).all()
    assert (flat["pctr"] == flat["pctr"].round(4)).all()
    assert 0 < flat["pctr"].min() < flat["pctr"].max() <= 0.5
    assert (np.isnan(flat["pcvr"]) == ~own).all()
    assert len(set(flat["item"])) > 3 * len(set(flat["campaign"]))
    assert 0.4 < own[flat["shown_at"] > 0].mean() < 0.85


def test_each_slot_is_shown_once_in_order_of_score(day):
    searches, flat = day
    shown = np.flatnonzero(flat["shown_at"])
    shown = shown[np.lexsort((flat["shown_at"][shown], flat["search"][shown]))]
    same_search = np.diff(flat["search"][shown]) == 0
    assert (np.diff(flat["shown_at"][shown])[same_search] == 1).all()
    assert (np.diff((flat["bid"] * flat["pctr"])[shown])[same_search] <= 0).all()
    assert (flat["shown_at"] <= searches["slots"].to_numpy()[flat["search"]]).all()
    assert not flat["clicked"][flat["shown_at"] == 0].any()


def test_click_rates_move_through_the_day_and_differ_from_the_predicted(day):
    flat = day[1]
    morning, evening = (flat["pctr"][flat["hour"] == hour].mean() for hour in (5, 17))
    assert evening > 1.2 * morning
    top, third = (flat["shown_at"] == slot for slot in (1, 3))
    assert flat["clicked"][top].sum() > 1.1 * flat["pctr"][top].sum()
    assert flat["clicked"][third].sum() < 0.95 * flat["pctr"][third].sum()


def test_most_budgets_are_small_and_a_few_are_large():
    budgets = np.sort([row.budget for row in Market(200_000, 300).campaigns()])
    assert budgets[0] > 0
    assert budgets[-30:].sum() > 0.5 * budgets.sum() > 5 * budgets[:150].sum()


def test_weekends_have_their_share_of_the_searches():
    ts = flatten(Market(7_000, 5, days=8, weekend=0.5))[0]["ts"].to_numpy()
    assert np.bincount((ts - START) // (24 * HOUR)).tolist() == [1000] * 5 + [500, 500, 1000]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"weekend": 0}, "weekend is 0"),
        ({"weekend": np.nan}, "is nan"),
        ({"preset": "tite"}, "tight"),
    ],
)
def test_an_impossible_option_is_named(option, message):
    with pytest.raises(InputError, match=message):
        Market(10, 5, **option)


def test_the_presets_differ_from_the_default_as_they_say(day):
    tight, thin = (flatten(Market(20_000, 50, preset=name))[1] for name in ("tight", "thin"))

    def swing(flat):
        return flat["pctr"][flat["hour"] == 17].mean() / flat["pctr"][flat["hour"] == 5].mean()

    assert (tight["campaign"] == "").sum() == pytest.approx(20_000, rel=0.05)
    assert swing(tight) > 1.25 * swing(day[1])
    assert 4 < len(thin["bid"]) / 20_000 < 8
