"""Campaigns from the platforms' reports, Editor files and bulk sheets."""

import shlex

import pytest

from pacer.errors import InputError
from pacer.model.campaigns import Campaign
from producers.readers.campaigns import parse_campaign_fields, read_campaigns
from producers.readers.settings import ReadSettings
from tests.reading import saved

DAY = 86_400_000_000
MARCH_2 = 20_514 * DAY


@pytest.fixture
def sheet(tmp_path):
    """Reads lines as a sheet, and gives each campaign's fields that are not the default."""

    def read(*lines, **options):
        rows = read_campaigns(saved(tmp_path, "\n".join(lines)), ReadSettings(**options), "UTC")
        assert all(isinstance(row, Campaign) for row in rows)
        fields = [row.model_dump(exclude_defaults=True) for row in rows]
        return {each.pop("campaign"): each for each in fields}

    return read


def test_our_own_budget_columns(sheet):
    assert sheet(
        "campaign,budget,budget_type,budget_group,schedule,spent_before,spent_today,end",
        "a,300,Total,,Mon-Fri 09:00-17:00,120.50,4,2026-03-02",
        "b,900,monthly,NA,always,0,,",
        "c,10,average,,,,,",
    ) == {
        "a": {"budget": 300, "budget_type": "total", "schedule": "Mon-Fri 09:00-17:00"}
        | {"spent_before": 120.5, "spent_today": 4, "end": MARCH_2 + DAY},
        "b": {"budget": 900, "budget_type": "monthly", "budget_group": "NA", "spent_before": 0},
        "c": {"budget": 10, "budget_type": "average"},
    }


def test_money_already_spent_is_in_the_sheets_unit(sheet):
    found = sheet(
        "campaign,budget,spent_before,spent_today", "a,900,150,25", sheet_money_unit="cents"
    )
    assert found == {"a": {"budget": 9, "spent_before": 1.5, "spent_today": 0.25}}


def test_groups_that_differ_only_by_case_are_warned_of(sheet, caplog):
    sheet("campaign,budget,budget_group", "a,1,Brand", "b,1,brand", "c,1,Brand")
    assert [said.split(": ")[1] for said in caplog.messages] == [
        "the budget groups 'Brand' and 'brand' are two budgets"
    ]


def test_a_live_change_takes_the_same_columns():
    cells = {"Budget type": "Monthly", "Shared budget": "g", "Spent before": "$5"}
    expected = {"budget_type": "monthly", "budget_group": "g", "spent_before": 5}
    assert parse_campaign_fields(cells, ReadSettings(), "UTC") == expected


def test_a_report_with_titles_totals_and_a_footer(sheet, caplog):
    assert sheet(
        "Campaign performance",
        '"March 1, 2026 - March 31, 2026"',
        "Campaign,Campaign status,Budget,Budget name,Budget type,Status,Impr.,Cost",
        'Total Wine,Enabled,"1,000.00", --,Daily,Eligible (Limited),"12,000",9',
        "Tents,Enabled,40.00,Outdoors,Daily,Limited by budget,1,1",
        "Packs,Paused,40.00,Outdoors,Daily,Paused,0,0",
        "Old,Removed, --, --, --,Removed,0,0",
        "Total: Filtered campaigns, --, --, --, --, --,1,1",
        'Total: Account, --,"1,040.00", --, --, --,1,1',
        "",
        '"©2026 Some Corporation. All rights reserved. "',
    ) == {
        "Total Wine": {"budget": 1000},
        "Tents": {"budget": 40, "budget_group": "Outdoors"},
        "Packs": {"budget": 40, "budget_group": "Outdoors", "paused": True},
        "Old": {"budget": 0, "paused": True},
    }
    unread, said = caplog.messages
    assert "its campaigns are read without the columns" in unread
    assert "a status stops 2 campaigns from bidding: 'Packs', 'Old'" in said


@pytest.mark.parametrize(
    ("status", "is_paused"),
    [
        *((word, False) for word in ("Active", "ENABLED", "Budget paused", "Out of budget", "")),
        *((word, True) for word in ("paused", "Archived", "Ended", "Not eligible", "Pausiert")),
        ("BudgetAndManualPaused", True),
        ("CAMPAIGN_OUT_OF_BUDGET", False),
        ("Not limited by budget", False),
    ],
)
def test_the_platforms_words_for_a_status(sheet, status, is_paused):
    assert sheet("campaign,budget,Status", f"a,1,{status}")["a"].get("paused", False) == is_paused


def test_dates_and_a_paused_column_come_before_a_status(sheet, caplog):
    assert sheet(
        "Campaign,Daily Budget,Status,Campaign End Date,paused",
        "a,1,Ended,2026/03/01,",
        "b,1,Paused,,no",
        "c,1,Mauve,No end date,",
    ) == {"a": {"budget": 1, "end": MARCH_2}, "b": {"budget": 1}, "c": {"budget": 1}}
    assert "'Mauve', which is no status" in caplog.text


@pytest.mark.parametrize(
    ("header", "cells", "kind"),
    [
        ("Budget,Budget type", "300,Campaign total", "total"),
        ("Budget,Budget Type", "300,lifetime", "total"),
        ("Budget,Budget Type", "300,DailyBudgetStandard", "daily"),
        ("Budget,Budget Type", "300,MonthlyBudgetSpendUntilDepleted", "monthly"),
        ("Daily budget,Lifetime budget", ",300", "total"),
        ("Monthly budget", "300", "monthly"),
        ("Avg. daily budget", "300", "average"),
        ("Budget", "$300.00/day", "daily"),
        ("Budget", "300 per month", "monthly"),
        ("Budget (monthly)", "300", "monthly"),
        ("Budget per month", "300", "monthly"),
    ],
)
def test_a_budgets_type_wherever_it_is_written(sheet, header, cells, kind):
    found = sheet(f"Campaign,End date,{header}", f"a,2026-03-31,{cells}")["a"]
    assert (found["budget"], found.get("budget_type", "daily")) == (300, kind)


def test_a_column_mapped_to_the_budget_keeps_the_period_in_its_name(sheet):
    for header, more in (("This month", {"budget_type": "monthly"}), ("Total daily cap", {})):
        found = sheet(f"campaign,{header}", "a,300", campaign_columns={"budget": header})
        assert found == {"a": {"budget": 300} | more}


def test_a_date_in_digits_that_went_through_a_float(sheet):
    assert sheet("campaign,budget,start", "a,1,20260302.0")["a"]["start"] == MARCH_2
    with pytest.raises(InputError, match="two-digit year"):
        sheet("campaign,budget,start", "a,1,260302")


def test_a_report_split_by_day_has_each_campaign_once(sheet):
    header = "Day,Campaign,Budget"
    assert sheet(header, "2026-03-01,a,5", "2026-03-02,a,5") == {"a": {"budget": 5}}
    with pytest.raises(InputError, match="listed twice, with another budget"):
        sheet(header, "2026-03-01,a,5", "2026-03-02,a,6")


def test_an_editor_file(sheet):
    assert sheet(
        "Campaign\tBudget\tBudget type\tEnd Date\tAd Schedule\tAd Group\tKeyword\tCampaign Status"
        "\tStatus",
        "a\t50.00\tDaily\t[]\t(Monday[09:00-17:00]);(Friday[09:00-12:00])\t\t\tEnabled\t",
        "a\t\t\t\t\tg\tshoes\tEnabled\tPaused",
        "b\t20.00\tDaily\t[]\t[]\t\t\tPaused\t",
    ) == {
        "a": {"budget": 50, "schedule": "Monday 09:00-17:00; Friday 09:00-12:00"},
        "b": {"budget": 20, "paused": True},
    }


def test_a_bulk_file_with_a_shared_budget_and_a_schedule_in_rows(sheet):
    shared = {"budget": 75, "budget_group": "Pool"}
    assert sheet(
        "Type,Status,Id,Parent Id,Campaign,Budget,Budget Type,Budget Id,Budget Name,Target,"
        "From Hour,From Minute,To Hour,To Minute,Name",
        "Format Version,,,,,,,,,,,,,,6.0",
        "Account,,1,2,,,,,,,,,,,",
        "Budget,Active,9,1,,75,DailyBudgetStandard,,Pool,,,,,,",
        "Campaign,Active,11,1,a,,,9,,,,,,,",
        "Campaign,Active,12,1,b,,,9,,,,,,,",
        "Campaign DayTime Criterion,Active,31,12,,,,,,Monday,9,0,17,30,",
        "Campaign DayTime Criterion,Deleted,32,12,,,,,,Sunday,9,0,17,0,",
        "Campaign,Deleted,13,1,a,5,DailyBudgetStandard,,,,,,,,",
    ) == {"a": shared, "b": shared | {"schedule": "Monday 09:00-17:30"}}


@pytest.mark.parametrize(
    "written",
    ["Rs. 1,25,000.00", "Rs.125000/-", "INR 125,000", "R$ 125.000,00", "Rp125.000", "kr 125 000"],
)
def test_a_currency_before_an_amount(sheet, written):
    assert sheet("campaign,budget", f'a,"{written}"') == {"a": {"budget": 125_000}}


@pytest.mark.parametrize(
    ("header", "ours"),
    [
        ("Spend cap", "budget"),
        ("Lifetime limit", "total_budget"),
        ("Runs until", "end"),
        ("Launch date", "start"),
        ("Dayparting", "schedule"),
    ],
)
def test_an_ignored_column_that_looks_like_a_limit_is_warned_of(sheet, caplog, header, ours):
    cell = "2026-03-01" if ours in ("start", "end") else "2"
    sheet(f"campaign,budget,{header},Search lost IS (budget),Recommended budget", f"a,1,{cell},3,4")
    said, unread = caplog.messages
    assert f"{header!r}, 'Search lost IS (budget)', 'Recommended budget'." in unread
    assert "looks like a limit on money or time" in said
    assert shlex.split(said.split(" use ")[-1])[1] == f"input.campaign_columns.{ours}={header}"


def test_limits_that_a_run_does_not_have_are_warned_of(sheet, caplog):
    sheet("Campaign,Budget,Total budget,Portfolio,Currency", "a,5,90,p,EUR", "b,5,,,USD")
    for words in ("'Total budget' does not limit 'a'", "portfolio's budget cap", "'EUR', 'USD'"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["campaign,budget,budget_type", "a,1,weekly"], "line 2: budget_type is 'weekly'"),
        (["campaign,budget,budget_type", "a,1,Weekly total"], "line 2: budget_type is"),
        (["campaign,budget,budget_type", "a,1/day,monthly"], "the budget says otherwise"),
        (["campaign,budget,spent_before", "a,1,-1"], "line 2: spent_before is '-1'"),
        (["campaign,budget", "a,5k"], "line 2: budget is '5k'"),
        (["a,100", "b,50"], "has no header row. Add a first row"),
    ],
)
def test_a_budget_that_is_unclear_is_refused(sheet, lines, message):
    with pytest.raises(InputError, match=message):
        sheet(*lines)


@pytest.mark.parametrize(
    "header", ["Campaign delivery", "Campaign serving status", "Effective status"]
)
def test_other_names_of_a_status_column(sheet, header):
    found = sheet(f"Campaign,Budget,{header}", "a,1,PAUSED", "b,1,Active")
    assert found == {"a": {"budget": 1, "paused": True}, "b": {"budget": 1}}


@pytest.mark.parametrize(
    ("header", "cell", "mapping"),
    [
        ("Archived", "true", "paused=Archived"),
        ("Line item status", "Paused", "status=Line item status"),
        ("From", "2026-03-01", "start=From"),
        ("To", "2026-03-01", "end=To"),
        ("Last day", "2026-03-01", "end=Last day"),
        ("Budget duration", "30 days", "budget_type=Budget duration"),
        ("Type", "Lifetime", "budget_type=Type"),
        ("Period", "Monthly", "budget_type=NAME"),
    ],
)
def test_an_ignored_status_date_or_period_is_warned_of(sheet, caplog, header, cell, mapping):
    sheet(f"campaign,budget,{header},Bid strategy status,Last modified", f"Monthly x,1,{cell},a,b")
    (said,) = [said for said in caplog.messages if "read without the columns" not in said]
    assert shlex.split(said.split(" use ")[-1])[1] == f"input.campaign_columns.{mapping}"


def test_a_mapped_budget_does_not_lose_its_unit_or_period_in_silence(sheet, caplog):
    with pytest.raises(InputError, match=r"=budget_micros --set input.header_units=true$"):
        sheet("campaign,budget_micros", "a,5000000")
    sheet("campaign,Weekly budget", "a,70", campaign_columns={"budget": "Weekly budget"})
    assert "'Weekly budget' is read as a day's budget" in caplog.text


def test_a_total_row_that_has_lost_its_label(sheet):
    assert list(sheet("Campaign,Budget", "a,100", "b,50", " --,150")) == ["a", "b"]
