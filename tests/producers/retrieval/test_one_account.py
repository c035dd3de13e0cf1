"""An account's keywords do not bid against each other under `input.one_account`."""

import pytest

import adpace
from adpace.config import configure
from adpace.runs.stream import header_for

HEADER = "Campaign,Keyword,Match type,Max. CPC"
OVERLAPPING = ["broad,tent,Broad,2", "phrase,family tent,Phrase,1.5", "exact,family tent,Exact,1"]
ONE = {"input.one_account": True}


@pytest.fixture
def paid(tmp_path):
    """Runs a search a minute, in which every ad is clicked. Gives each winner's spend."""

    def run(keywords, queries=("family tent",), header=HEADER, sheet=None, **settings):
        (tmp_path / "keywords.csv").write_text("\n".join([header, *keywords]))
        log = [{"ts": 1772442900 + 60 * n, "query": query} for n, query in enumerate(queries)]
        names = dict.fromkeys(line.split(",")[0] for line in keywords)
        rows = [{"campaign": name, "budget": 9} | (sheet or {}).get(name, {}) for name in names]
        reading = {"input.keywords": tmp_path / "keywords.csv", "input.default_pctr": 1}
        given = {"pacer": "none", "min_cpc": 0.1, "clicks": "expected"} | reading | settings
        campaigns = adpace.simulate(log, rows, **given).summary["campaigns"]
        return {name: row["spend"] for name, row in campaigns.items() if row["impressions"]}

    return run


@pytest.mark.slow
def test_three_overlapping_keywords_pay_the_floor(paid, caplog):
    assert paid(OVERLAPPING, slots=3, **ONE) == {"exact": 0.1}
    assert "one_account" not in caplog.text
    assert paid(OVERLAPPING, ["family tent", "red family tent"]) == {"broad": 3}
    assert caplog.text.count("use --set input.one_account=true") == 1
    assert "3 keywords match the query 'family tent'" in caplog.text


@pytest.mark.slow
def test_no_warning_for_a_sheet_of_our_own_or_no_overlap_or_many_advertisers(paid, caplog):
    assert paid(OVERLAPPING, header="campaign,keyword,match_type,bid") == {"broad": 1.5}
    assert paid(OVERLAPPING, ["tent"]) == {"broad": 0.1}
    assert paid(OVERLAPPING, **{"input.one_account": False}) == {"broad": 1.5}
    assert "one_account" not in caplog.text


@pytest.mark.slow
def test_the_query_itself_comes_first_and_then_ad_rank(paid):
    assert paid(OVERLAPPING[:2], **ONE) == {"phrase": 0.1}
    assert paid(OVERLAPPING, ["red family tent"], **ONE) == {"broad": 0.1}
    rated = ["dear,tent,Broad,2,0.1", "liked,family,Broad,1,0.5"]
    assert paid(rated, header=f"{HEADER},pctr", **ONE) == {"liked": 0.05}


@pytest.mark.slow
@pytest.mark.parametrize("check", ["window", "auction"])
def test_the_next_keyword_enters_when_the_preferred_cannot(paid, check):
    sheet = {"exact": {"budget": 0.2}, "phrase": {"paused": True}}
    spend = paid(OVERLAPPING, ["family tent"] * 5, sheet=sheet, budget_check=check, **ONE)
    assert spend == {"exact": 0.2, "broad": 0.3}


@pytest.mark.slow
def test_in_a_log_with_candidates_the_accounts_best_ad_faces_the_rivals():
    ads = [{"campaign": "a", "bid": 2}, {"campaign": "b", "bid": 3}, {"bid": 0.5}]
    log = [{"id": "s", "ts": 1772442900, "candidates": [ad | {"pctr": 1} for ad in ads]}]
    rows = [{"campaign": name, "budget": 9} for name in "ab"]
    result = adpace.simulate(log, rows, pacer="none", clicks="expected", slots=2, **ONE)
    assert [row["spend"] for row in result.summary["campaigns"].values()] == [0, 0.5]
    assert "one_account" not in result.settings


def test_a_replay_tells_its_workers():
    for given in ({}, ONE):
        sent = header_for(configure(given), None, "").settings
        assert configure().changed(sent).settings.one_account == bool(given)
