import json
from datetime import date, datetime

import pandas as pd
import pytest
from openpyxl import Workbook

from pacer.errors import InputError
from pacer.model.campaigns import Campaign
from producers.readers.campaigns import parse_campaign_fields, read_campaigns
from producers.readers.curves import read_weights
from producers.readers.settings import ReadSettings
from tests.reading import saved

MARCH_14 = 1_773_442_800_000_000
"""Its midnight in Paris."""
DAY = 86_400_000_000
EXPECTED = [
    Campaign(campaign="007", budget=1500, min_spend=0.8, start=MARCH_14, end=MARCH_14 + DAY),
    Campaign(campaign="7", budget=1.234, pacer="none", billing="impression", paused=True),
]
RECORDS = [
    {
        "campaign": "007",
        "budget": 1500,
        "min_spend": 0.8,
        "start": "2026-03-14",
        "end": "2026-03-14",
    },
    {"campaign": "7", "budget": 1.234, "pacer": "none", "billing": "impression", "paused": True},
]


def campaigns(source, **options):
    return read_campaigns(source, ReadSettings(**options), "Europe/Paris")


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame(RECORDS).to_csv(),
        pd.DataFrame(RECORDS).to_parquet(),
        json.dumps(RECORDS),
        json.dumps({"campaigns": RECORDS}, indent=2),
        json.dumps({row["campaign"]: row for row in RECORDS}),
        "\n".join(map(json.dumps, RECORDS)),
        "Q1\nCampaign ID;Pacer;Billing;Paused;Daily budget (EUR);Min spend;Start;End\n"
        "007;;CPC;no;1.500,00 €;80 %;14.03.2026;20260314\n7;None;Impression;yes;1,234\n",
    ],
)
def test_every_form_of_sheet_gives_the_same_campaigns(tmp_path, content):
    assert campaigns(saved(tmp_path, content)) == EXPECTED


def test_tables_and_dicts():
    table = pd.DataFrame(RECORDS).astype({"start": "datetime64[ns]", "end": "datetime64[ns]"})
    assert campaigns(table) == campaigns(RECORDS) == campaigns(EXPECTED) == EXPECTED


def test_a_workbook(tmp_path):
    book = Workbook()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet()
    sheet.append(["Budgets for March"])
    sheet.append(
        [None, "Campaign", "Budget", "Min Spend", "Start", "End", "Pacer", "Billing", "Paused"]
    )
    sheet.append([None, 7, 1500, 0.8, datetime(2026, 3, 14), date(2026, 3, 14)])
    sheet.append([])
    sheet.append([None, 7, 1.234, None, None, None, "none", "impression", True])
    sheet["B3"].number_format = "000"
    book.save(tmp_path / "sheet.xlsx")
    assert campaigns(tmp_path / "sheet.xlsx") == EXPECTED
    sheet["D5"] = "=D3/2"
    book.save(tmp_path / "sheet.xlsx")
    with pytest.raises(InputError, match="row 5: Min Spend is '=D3/2'"):
        campaigns(tmp_path / "sheet.xlsx")


@pytest.mark.parametrize("header", ["Min spend", "Min spend (%)"])
@pytest.mark.parametrize("share", [0.8, 1, 0.01234])
def test_a_cell_shown_as_a_percentage_is_scaled_once(tmp_path, header, share):
    book = Workbook()
    book.active.append(["Campaign", "Budget", header, "End"])
    book.active.append(["a", 1, share, " --"])
    book.active.append(["b", 1, 0.5])
    book.active["C2"].number_format, book.active["C3"].number_format = "0.0%", '0.0"%"'
    book.save(tmp_path / "sheet.xlsx")
    shares = [row.min_spend for row in campaigns(tmp_path / "sheet.xlsx")]
    assert shares == [share, 0.005 if "%" in header else 0.5]


def test_money_units_and_the_mapping_leave_a_ratio_alone(tmp_path):
    sheet = saved(tmp_path, "name,budget,roi_form,roi_target\na,150,clicks,40\nb,1,utility,40\n")
    rows = campaigns(sheet, campaign_columns={"campaign": "name"}, sheet_money_unit="cents")
    assert [(row.budget, row.roi_target) for row in rows] == [(1.5, 0.4), (0.01, 40)]


def test_a_curve_file_is_beside_the_sheet_and_a_far_end_is_none(tmp_path):
    sheet = saved(tmp_path, "campaign,budget,curve,end\na,1,my.csv,9999-12-31\nb,1,Uniform\n")
    rows = campaigns(sheet)
    assert [(r.curve, r.end) for r in rows] == [(str(tmp_path / "my.csv"), None), ("uniform", None)]


def test_a_misspelt_column_and_a_row_of_totals_are_warned_of(tmp_path, caplog):
    campaigns(saved(tmp_path, "campaign,budget,min_spnd,owner\na,1,0.5,me\nTotal,1\n"))
    assert "'min_spnd' is ignored. Did you mean 'min_spend'?" in caplog.text
    assert "'Total', is read as a campaign" in caplog.text
    assert "'owner' is ignored" not in caplog.text
    assert "read without the columns 'min_spnd', 'owner'." in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("campaign,budget\n", "has no campaigns"),
        ("campaign,spend\na,1\n", "no column 'budget'"),
        ("campaign,budget\na,1\nb,1\n a,2\n", r"line 4: campaign 'a' is listed twice \(.*line 2\)"),
        ('{"a": {"budget": 1}, "a": {"budget": 2}}', "campaign 'a' is listed twice"),
        ("campaign,budget\na,-1\n", "line 2: budget is '-1'"),
        ("campaign,budget\na,\n", "line 2: budget is missing"),
        ("campaign,budget\na,1e13\n", "from 0 to 1,000,000,000,000"),
        ("campaign;budget\na;1.500\n", "input.decimal"),
        ("campaign,budget,min_spend\na,1,80\n", "min_spend is '80'"),
        ("campaign,budget,target_cpa\na,1,NaN\n", "target_cpa is 'NaN'"),
        ("campaign,budget,billing\na,1,cpm\n", "line 2: billing is 'cpm'"),
        ("campaign,budget,start\na,1,03/04/2026\n", "input.date_order"),
        ("campaign,budget,start\na,1,46082\n", "spreadsheet's day number"),
        ("campaign,budget,start,end\na,1,2026-03-05,2026-03-02\n", "end is not after start"),
    ],
)
def test_a_bad_sheet_is_refused_even_when_bad_rows_are_skipped(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        campaigns(saved(tmp_path, content), skip_bad_rows=True)


def test_part_of_a_row_gives_only_its_fields_and_an_empty_cell_the_default():
    cells = {
        "budget": "$1,500.00",
        "paused": "yes",
        "end": "2026-03-14",
        "billing": "",
        "pacer": None,
    }
    expected = {"budget": 1500, "paused": True, "end": MARCH_14 + DAY, "billing": "click"}
    assert parse_campaign_fields(cells, ReadSettings(), "Europe/Paris") == expected | {
        "pacer": None
    }
    assert parse_campaign_fields({}, ReadSettings(), "UTC") == {}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"budgt": 1}, "Did you mean 'budget'"),
        ({"budget": None}, "budget is missing"),
        ({"budget": True}, "budget is 'true'"),
        ({"budget": {"a": 1}}, "should be a single value"),
        ({"roi_form": "best"}, "roi_form is 'best'"),
    ],
)
def test_a_bad_part_of_a_row_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        parse_campaign_fields(cells, ReadSettings(), "UTC")


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n0\n2\n",
        "weight\r1,5\r0\r2",
        "# by hour\n0,1.5\n1,0\n2,2\n",
        "Curve\nhour;share;note\n00:00;1,5;night\n08:00;0;\n16:00;2;\n",
        "1.5 0 2",
        "1.5, 0, 2",
        "[1.5, 0, 2]",
        "150%\n0%\n200%\n".encode("utf-16"),
        pd.DataFrame({"hour": [0, 8, 16], "weight": [1.5, 0, 2]}).to_parquet(),
    ],
)
def test_every_form_of_curve_gives_the_same_weights(tmp_path, content):
    assert read_weights(saved(tmp_path, content)) == [1.5, 0, 2]


def test_whole_weights_beside_their_hours_are_not_decimals(tmp_path):
    assert read_weights(saved(tmp_path, "0,5\n1,7\n2,1\n")) == [5, 7, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n0\n", "no weight above 0"),
        ("1\n-2\n", "line 2: the weight is '-2'"),
        ("1\n#DIV/0!\n", "line 2: the weight is '#DIV/0!'"),
        ("n/a\n2\n", "line 1: the weight is 'n/a'"),
        ("hour,weight\n0,\n1,2\n", "line 2: the weight is ''"),
        ("hour\n0\n1\n", "no column of weights"),
        ("[1, null]", "entry 2"),
    ],
)
def test_a_bad_curve_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_weights(saved(tmp_path, content))
