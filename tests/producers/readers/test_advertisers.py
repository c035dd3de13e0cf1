"""The sheet's `advertiser` column, and the sheets that had one before it was read."""

import pytest

from pacer.model.campaigns import Campaigns
from pacer.model.settings import Settings
from producers.readers.campaigns import parse_campaign_fields, read_campaigns
from producers.readers.settings import ReadSettings


def owners(tmp_path, text, name="sheet.csv", **options):
    (tmp_path / name).write_text(text)
    rows = read_campaigns(tmp_path / name, ReadSettings(**{"revision": 2} | options), "UTC")
    return {row.campaign: row.advertiser for row in rows}


def test_a_campaign_with_no_advertiser_is_its_own(tmp_path):
    (tmp_path / "sheet.csv").write_text(
        "campaign,budget,Advertiser\na,1,\nb,1,a\nc,1,\nd,1,a\ne,1,007\nf,1,7\n"
    )
    rows = read_campaigns(tmp_path / "sheet.csv", ReadSettings(revision=2), "UTC")
    assert Campaigns.of(rows, Settings()).advertiser_number.tolist() == [0, 1, 2, 1, 4, 5]


def test_a_column_that_serves_as_the_id_names_no_advertiser(tmp_path):
    columns = {"campaign": "advertiser"}
    assert owners(tmp_path, "advertiser,budget\na,1\n", campaign_columns=columns) == {"a": None}


def test_sheets_that_were_read_without_the_column_still_are(tmp_path, caplog):
    assert owners(tmp_path, "advertiser,campaign,budget\nx,a,1\nAll of them,,\n") == {"a": "x"}
    nested = '{"campaign": "a", "budget": 1, "advertiser": {"id": 3}}\n'
    assert owners(tmp_path, nested, "sheet.jsonl") == {"a": None}
    by_day = "day,campaign,budget,advertiser\n1,a,1,Old Ltd\n2,a,1,New Ltd\n"
    assert owners(tmp_path, by_day) == {"a": "New Ltd"}
    assert "the advertiser 'New Ltd' replaces 'Old Ltd'" in caplog.text
    assert owners(tmp_path, "campaign,budget,advertiser,Advertiser\na,1,x,y\n") == {"a": None}
    assert "two columns for advertiser" in caplog.text


def test_a_stored_run_reads_the_column_only_once_it_is_mapped(tmp_path):
    text, mapped = "campaign,budget,advertiser\na,1,x\n", {"advertiser": "advertiser"}
    assert owners(tmp_path, text, revision=1) == {"a": None}
    assert owners(tmp_path, text, revision=1, campaign_columns=mapped) == {"a": "x"}


@pytest.mark.parametrize(("cell", "name"), [("acme", "acme"), (12, "12"), (None, None), ("", None)])
def test_a_live_change_carries_it(cell, name):
    fields = parse_campaign_fields({"advertiser": cell}, ReadSettings(), "UTC")
    assert fields == {"advertiser": name}


def test_the_limit_can_be_swept_from_none():
    assert not Settings(max_ads_per_advertiser="none").uses_advertisers
    assert Settings(max_ads_per_advertiser=1).uses_advertisers
