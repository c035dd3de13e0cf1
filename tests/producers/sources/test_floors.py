import pandas as pd
import pytest

import adpace
from pacer.errors import InputError

SHEET = pd.DataFrame({"campaign": ["north"], "budget": [100]})


def spend(tmp_path, floors, **columns):
    """North alone bids 1 on each of three queries, at a pctr of a half."""
    (tmp_path / "floors.csv").write_text(floors)
    log = pd.DataFrame({"search_id": [1, 2, 3], "query": ["tent", "boots", None]} | columns)
    log = log.assign(ts="2026-03-02T09:00:00Z", campaign="north", bid=1.0, pctr=0.5)
    settings = {"input.floors": tmp_path / "floors.csv", "window_seconds": 86_400}
    result = adpace.simulate(log, SHEET, pacer="none", clicks="expected", min_cpc=0.02, **settings)
    return result.summary["spend"]


@pytest.mark.parametrize(
    ("floors", "prices"),
    [
        ("query,min_cpc\ntent,0.4\nboots,0.6\n", (0.4, 0.6, 0.02)),
        ("query,reserve,min_cpc\ntent,0.1,\nboots,,0.6\nboots,,0.6\n", (0.2, 0.6, 0.02)),
        ("Search term;Min CPC\ntent;0,4\nboots;1,5\n", (0.4, 0, 0.02)),
    ],
)
def test_a_query_has_its_floor_and_any_other_the_setting(tmp_path, floors, prices):
    assert spend(tmp_path, floors) == pytest.approx(sum(prices) / 2)


def test_the_table_takes_the_place_of_the_logs_own_floors_where_it_has_one(tmp_path):
    assert spend(tmp_path, "query,reserve\ntent,0.1\n", reserve=0.3) == pytest.approx(0.7)


def test_a_query_that_no_search_has_brings_a_warning(tmp_path, caplog):
    spend(tmp_path, "query,reserve\nTent,0.1\nboots,0.1\n")
    assert "no search has 1 of the 2 queries" in caplog.text
    assert "'Tent'" in caplog.text


@pytest.mark.parametrize(
    ("floors", "reason"),
    [
        ("query,floor\ntent,0.1\n", "has no column 'reserve'"),
        ("query,reserve\ntent,\n", "has no floors"),
        ("query,reserve\n,0.1\n", "line 2: query is missing"),
        ("query,reserve\ntent,-1\n", "line 2: reserve is '-1'"),
        ("query,reserve\ntent,0.1\ntent,0.2\n", "line 3: reserve is '0.2': an earlier row"),
    ],
)
def test_a_bad_table_stops_the_run(tmp_path, floors, reason):
    with pytest.raises(InputError, match=reason):
        spend(tmp_path, floors)
