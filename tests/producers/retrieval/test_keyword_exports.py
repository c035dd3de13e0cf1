"""Keywords and negative keywords from our own sheets and the platforms'."""

import pytest

from pacer.errors import InputError
from tests.reading import read, saved

QUERIES = ["tent", "red tent", "tent red", "free tent", "used red tent", "pack"]


@pytest.fixture
def bids(tmp_path):
    """Reads lines as a keyword sheet, and gives the bids by campaign of each query with any."""

    def retrieve(*lines, **options):
        log = saved(tmp_path, "ts,query\n" + "".join(f"1772442904,{q}\n" for q in QUERIES))
        sheet = str(saved(tmp_path, "\n".join(lines), "keywords"))
        searches = read(log, **{"keywords": sheet, "default_pctr": 0.1} | options)
        return {
            search["query"]: {each["campaign"]: each["bid"] for each in search["candidates"]}
            for search in searches
            if search["candidates"]
        }

    return retrieve


@pytest.mark.parametrize(
    "header", ["Match type", "Search keyword match type", "Criterion Type", "BidMatchType", "Type"]
)
@pytest.mark.parametrize("word", ["Exact", "Exact match", "EXACT"])
def test_a_match_type_under_any_of_its_names(bids, header, word):
    assert bids(f"Campaign,Keyword,{header},Max. CPC", f"a,tent,{word},1") == {"tent": {"a": 1}}


@pytest.mark.parametrize(
    ("negative", "blocked"),
    [
        ("red tent,Negative broad", {"red tent", "tent red", "used red tent"}),
        ("red tent,negativePhrase", {"red tent", "used red tent"}),
        ("red tent,Campaign Negative Exact", {"red tent"}),
        ("-[red tent],", {"red tent"}),
        ('"-""red tent""",', {"red tent", "used red tent"}),
        ("-red tent,", {"red tent", "tent red", "used red tent"}),
    ],
)
def test_a_negative_blocks_by_its_match_type_in_its_own_campaign(bids, negative, blocked):
    found = bids("campaign,keyword,match_type,bid", "a,tent,,1", f"a,{negative},", "b,tent,,2")
    assert {query for query, by in found.items() if "a" not in by} == blocked
    assert all("b" in by for by in found.values())


def test_an_ad_groups_negative_leaves_the_other_groups_alone(bids):
    found = bids(
        "campaign,ad_group,keyword,match_type,bid",
        "a,one,tent,broad,2",
        "a,one,free,negative broad,",
        "a,two,[free tent],,1",
        "a,two,red,campaign negative broad,",
    )
    assert found == {"tent": {"a": 2}, "free tent": {"a": 1}}


def test_negatives_written_inline_hold_for_their_keyword(bids):
    header = "campaign,keyword,bid"
    assert bids(header, "a,tent -free -[red tent],2", "a,[free tent],1") == {
        "tent": {"a": 2},
        "tent red": {"a": 2},
        "free tent": {"a": 1},
        "used red tent": {"a": 2},
    }
    for hyphenated in ("free-tent", "free - tent"):
        assert bids(header, f"a,{hyphenated},1") == {"free tent": {"a": 1}}


def test_negatives_in_a_column_and_in_a_second_file(bids, tmp_path):
    expected = {"tent": {"a": 1}}
    assert bids("campaign,keyword,bid,Negative keywords", "a,tent,1,free; red") == expected
    saved(tmp_path, "campaign,keyword,bid\na,tent,1", "both/keywords.csv")
    saved(
        tmp_path,
        "Negative keyword,Keyword or list,Campaign,Ad group,Level,Match type\n"
        'free,Keyword,a, --,Campaign,Broad match\n"""red""",Keyword,a, --,Campaign,Phrase match',
        "both/negatives.csv",
    )
    assert bids(keywords=str(tmp_path / "both")) == expected


def test_a_report_with_statuses_inherited_bids_and_totals(bids, caplog):
    assert bids(
        "Search keyword report",
        "All time",
        "Keyword status,Keyword,Match type,Campaign,Ad group,Status,Default max. CPC,Max. CPC,CTR",
        "Enabled,[tent],Exact match,a,g,Eligible,0.40,0.50 (enhanced),5.00%",
        "Enabled,[pack],Exact match,a,g,Eligible (Limited),0.40, --,3.00%",
        "Paused,red,Broad match,a,g,Paused,0.40,0.90, --",
        "Enabled,free,Broad match,a,h,Ad group paused,0.40,0.90, --",
        "Total: Keywords, --, --, --, --, --, --, --,4.14%",
        default_pctr=None,
    ) == {"tent": {"a": 0.5}, "pack": {"a": 0.4}}
    assert "a status stops 2 keywords" in caplog.text
    assert "its CTR stands in" in caplog.text


def test_a_bulk_sheet_whose_rows_have_only_ids(bids, caplog):
    assert bids(
        "Entity,Campaign ID,Ad Group ID,Campaign Name,Ad Group Name,State,Daily Budget,"
        "Ad Group Default Bid,Bid,Keyword Text,Match Type",
        "Keyword,1,2,,,enabled,,,,tent,phrase",
        "Campaign,1,,a,,enabled,50,,,,",
        "Ad Group,1,2,,g,enabled,,0.40,,,",
        "Product Ad,1,2,,,paused,,,,,",
        "Campaign Negative Keyword,1,,,,enabled,,,,red,negativePhrase",
        "Negative Keyword,1,2,,,archived,,,,free,negativePhrase",
        "Ad Group,1,3,,h,paused,,0.70,,,",
        "Keyword,1,3,,,enabled,,,0.90,pack,exact",
        "Product Targeting,1,2,,,enabled,,,0.30,,",
    ) == {"tent": {"a": 0.4}, "free tent": {"a": 0.4}}
    assert "not the other targets of 'a'" in caplog.text


def test_a_bulk_file_with_parent_ids_and_a_shared_list(bids):
    assert bids(
        "Type,Status,Id,Parent Id,Campaign,Ad Group,Cpc Bid,Keyword,Match Type,Bid",
        "Format Version,,,,,,,,,",
        "Negative Keyword List,Active,7,,,,,,,",
        "Shared Negative Keyword,Active,8,7,,,,red,Phrase,",
        "Campaign,Active,1,99,a,,,,,",
        "Campaign Negative Keyword List Association,Active,7,1,,,,,,",
        "Ad Group,Active,2,1,,g,0.25,,,",
        "Keyword,Active,3,2,,,,tent,Broad,",
        "Ad Group Negative Keyword,Active,4,2,,,,free tent,Exact,",
    ) == {"tent": {"a": 0.25}}


def test_an_editor_file_in_which_no_bid_is_0(bids):
    assert bids(
        "Campaign,Budget,Ad Group,Max CPC,Keyword,Criterion Type,Headline 1,Campaign Status,"
        "Ad Group Status,Status",
        "a,50,,,,,,Enabled,,",
        "a,,g,0.40,,,,Enabled,Enabled,",
        "a,,g,,,,Buy tents,Enabled,Enabled,Paused",
        "a,,g,0.00,tent,Exact,,Enabled,Enabled,Enabled",
        "b,50,,,,,,Paused,,",
        "b,,g,1.00,tent,Broad,,Paused,Enabled,Enabled",
    ) == {"tent": {"a": 0.4}}


@pytest.mark.parametrize(
    "lines",
    [
        ("campaign,keyword,bid,Targeting", "a,tent,1,Exact"),
        ("campaign,keyword,bid,Übereinstimmung", "a,tent,1,Negative phrase"),
    ],
)
def test_match_types_in_an_ignored_column_are_warned_of(bids, caplog, lines):
    bids(*lines)
    assert "input.keyword_columns.match_type=" in caplog.text


def test_a_keywords_own_limit_is_warned_of_and_a_group_named_exact_is_not(bids, caplog):
    bids("campaign,ad_group,keyword,bid,End date", "a,Exact,tent,1,2026-03-01")
    said, _ = caplog.messages
    assert "'End date' is ignored, though it looks like a limit" in said


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["campaign,keyword,match_type,bid", "a,tent,close,1"], "line 2: match_type is 'close'"),
        (["campaign,ad_group,keyword,bid", "a,g,tent,"], "its ad group has no default bid"),
        (["campaign,keyword,match_type", "a,tent,exact"], "no column 'bid'"),
        (["campaign,keyword,bid", "a,-free,"], "only negative keywords"),
        (["campaign,keyword,bid,status", "a,tent,1,paused"], "a status stops each"),
    ],
)
def test_a_sheet_that_cannot_bid_is_refused(bids, lines, message):
    with pytest.raises(InputError, match=message):
        bids(*lines)


def test_a_dash_for_a_minus_and_a_bid_of_0_beside_a_default(bids):
    found = bids(
        "Campaign,Keyword,Max. CPC,Default max. CPC", "a,tent \u2013free \u2212red,0.00,0.4"
    )
    assert found == {"tent": {"a": 0.4}}


@pytest.mark.parametrize(
    ("header", "ours"), [("Negative KWs", "negative_keyword"), ("Excluded", "negative")]
)
def test_an_ignored_column_of_negatives_is_warned_of(bids, caplog, header, ours):
    bids(f"campaign,keyword,bid,{header}", "a,tent,1,no")
    said, _ = caplog.messages
    assert f"input.keyword_columns.{ours}={header}" in said
