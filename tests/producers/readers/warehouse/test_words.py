"""The platforms' words, the user's own, and what is said of the columns that are not read."""

import tomllib
import unicodedata
from pathlib import Path

import pytest

from adpace.config import configure
from adpace.inputs import load_campaigns
from pacer.errors import InputError
from pacer.units import MAX_BUDGET
from producers.readers import words
from producers.readers.columns import CLICKS, REVISION
from producers.readers.sheet_columns import CAMPAIGN_SHEET, KEYWORDS
from producers.readers.values.clock_labels import WEEKDAYS
from producers.retrieval.keywords import read_keywords
from tests.reading import table

MAY_5 = 1_777_939_200_000_000


@pytest.fixture
def sheet(tmp_path):
    def read(*lines, **reading):
        rows = load_campaigns(table(tmp_path, *lines), configure({"input": reading}))
        return {
            row.campaign: row.model_dump(exclude_defaults=True, exclude={"campaign"})
            for row in rows
        }

    return read


@pytest.fixture
def bids(tmp_path):
    def read(query, *lines):
        found = read_keywords(table(tmp_path, *lines), configure().input)
        return [found.columns["bid"][at].as_py() for at in found.find(query)]

    return read


@pytest.mark.parametrize(
    "path",
    sorted(Path(words.__file__).parent.glob("*/*.toml")),
    ids=lambda p: p.parent.name + p.stem,
)
def test_each_file_of_words_names_only_what_is_read(path):
    file = tomllib.loads(path.read_text("utf-8"))
    campaigns, keywords = CAMPAIGN_SHEET.columns.keys(), KEYWORDS.columns.keys()
    known = {"campaigns": campaigns, "keywords": keywords, "sheets": campaigns | keywords}
    known |= {"values": campaigns | keywords | {"event"}, "clicks": CLICKS.columns.keys()}
    known["status"] = {"running", "pending", "ended", "paused", "removed"}
    known |= {"weekdays": set(WEEKDAYS), "rows": {"campaign", "ad group", "list", "targeting"}}
    known["budget_types"] = {"daily", "total", "monthly", "average", "unlimited"}
    assert file.keys() <= {
        "revision",
        "unread",
        "says",
        "header",
        "limit",
        "log",
        "report",
        "curve",
    }
    for number, tables in file["revision"].items():
        assert 1 <= int(number) <= REVISION
        for name, entries in tables.items():
            assert entries.keys() <= known[name]


@pytest.mark.parametrize(
    "lines",
    [
        (
            "Kampagnenstatus;Kampagne;Budget;Budgettyp",
            "Aktiviert;a;7,50;Täglich",
            "Nicht aktiv;b;3;Monatlich",
        ),
        (
            "État de la campagne;Campagne;Budget;Type de budget",
            "Éligible;a;7,50;Quotidien",
            "En veille;b;3;Mensuel",
        ),
        (
            "Estado;Campaña;Presupuesto;Tipo de presupuesto",
            "Apta;a;7,50;Diario",
            "No apta;b;3;Mensual",
        ),
        (
            "Estado;Campanha;Orçamento;Tipo de orçamento",
            "Elegível;a;7,50;Diário",
            "Não elegível;b;3;Mensal",
        ),
        (
            "campaign_name,budget,budget_mode,operation_status",
            "a,7.5,BUDGET_MODE_DAY,ENABLE",
            "b,3,monthly,DISABLE",
        ),
        (
            "id,daily_budget_amount_local_micro,entity_status,period",
            "a,7500000,ACTIVE,",
            "b,3000000,PAUSED,month",
        ),
        (
            "id,dailyBudgetAmount.amount,displayStatus,period",
            "a,７．５,RUNNING,",
            "b,3,ON_HOLD,month",
        ),
        (
            "Campaign name,Ad set budget,Ad set budget type,Campaign delivery",
            ",0,0,0",
            "a,7.5,Daily,active",
            "b,3,Monthly,inactive",
        ),
    ],
)
def test_each_platforms_campaigns(sheet, caplog, lines):
    stopped = {"budget": 3, "budget_type": "monthly", "paused": True}
    assert sheet(*lines) == {"a": {"budget": 7.5}, "b": stopped}
    assert len(caplog.messages) == 1
    assert sheet(*(unicodedata.normalize("NFD", line) for line in lines)) == sheet(*lines)


@pytest.mark.parametrize(
    ("header", "match"),
    [
        ("Kampagne;Keyword;Keyword-Option;Max. CPC", "Passende Wortgruppe"),
        ("Campagne;Mot clé;Type de correspondance;CPC max.", "Expression exacte"),
        ("Campaña;Palabra clave;Tipo de concordancia;CPC máx.", "Concordancia de frase"),
        ("Campanha;Palavra-chave;Tipo de correspondência;CPC máx.", "Correspondência de frase"),
        ("campaignId;text;matchType;bidAmount", "PHRASE"),
    ],
)
def test_each_platforms_keywords(bids, header, match):
    lines = f"id;{header}", f"700800900;a;oak desk;{match};0,35"
    assert (bids("big oak desk", *lines), bids("desk oak", *lines)) == ([0.35], [])


def test_an_accounts_negatives_hold_for_every_campaign(bids):
    lines = "Campaign,Keyword,Match type,Bid,Level", "a,desk,Broad,1,", "b,desk,Broad,2,"
    for negative in (",used,Negative phrase,,Account", ",used,Account negative phrase,,"):
        assert bids("desk", *lines, negative) == [1, 2]
        assert bids("used desk", *lines, negative) == []


def test_no_limit_no_end_and_two_amounts(sheet, caplog):
    assert sheet("id,budget,budget_mode,end", "a,0,BUDGET_MODE_INFINITE,0") == {
        "a": {"budget": MAX_BUDGET}
    }
    assert sheet("id,budgetAmount,dailyBudgetAmount", "a,900,6") == {"a": {"budget": 6}}
    assert "'budgetAmount' is ignored, though it looks like a limit" in caplog.text
    assert "campaign_columns.total_budget=budgetAmount" in caplog.text


def test_the_latest_version_of_a_campaign_holds_in_any_order(sheet, caplog):
    rows = "a,5,DELETED,2026-01-01", "a,7,ACTIVE,2026-03-01", "a,6,PAUSED,2026-02-01"
    for order in (rows, rows[::-1]):
        assert sheet("id,budget,status,updated_at", *order) == {"a": {"budget": 7}}
    assert "several versions of 'a'" in caplog.text
    with pytest.raises(InputError, match="listed twice"):
        sheet("id,budget,updated_at", "a,5,2026-01-01", "a,7,2026-01-01")
    reused = "a,1,5,Enabled,2026-01-01", "a,2,9,Removed,2026-02-01"
    assert sheet("campaign,campaign_id,budget,status,updated_at", *reused) == {"a": {"budget": 5}}


def test_a_stored_run_takes_up_no_new_word(sheet):
    lines = "campaign,budget,stop_time,entity_status", "a,5,2026-05-04,PAUSED"
    assert sheet(*lines) == {"a": {"budget": 5, "end": MAY_5, "paused": True}}
    assert sheet(*lines, revision=1) == {"a": {"budget": 5}}


def test_a_newly_known_header_that_holds_something_else_is_left_unread(sheet, caplog):
    assert sheet("campaign,budget,period,start_time", "a,5,Q2 2026,09:00") == {"a": {"budget": 5}}
    assert "read without the columns 'period', 'start_time'" in caplog.text


def test_values_are_mapped_as_headers_are(sheet):
    lines = "campaign,budget,Campaign state,budget_type", "a,5,Wstrzymana,Miesięczny", "b,5,2,"
    values = {"status": {"paused": ["wstrzymana", 2]}, "budget_type": {"monthly": "Miesięczny"}}
    assert sheet(*lines, values=values) == {
        "a": {"budget": 5, "paused": True, "budget_type": "monthly"},
        "b": {"budget": 5, "paused": True},
    }
    with pytest.raises(InputError, match="Put ours on the left"):
        sheet(*lines, values={"status": {"Wstrzymana": "paused"}})
    with pytest.raises(InputError, match="Did you mean 'status'"):
        sheet(*lines, values={"staus": {"paused": "x"}})


def test_one_line_names_every_unread_column_until_they_are_ignored(sheet, caplog):
    lines = "campaign,budget,予算の上限,Właściciel,Target,Spend cap", "a,5,1,2,3,4"
    sheet(*lines)
    assert "the columns '予算の上限', 'Właściciel', 'Spend cap', 'Target'." in caplog.messages[-1]
    caplog.clear()
    sheet(*lines, ignore="予算の上限,właściciel,Target,Spend cap")
    assert caplog.messages == []
    assert sheet("campaign,budget,Target CPA", "a,5,2", ignore="target_cpa") == {"a": {"budget": 5}}


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("Pricing model", "divide them by 1,000"),
        ("Account time zone", "looks like a time zone"),
        ("Fuso horário", "looks like a time zone"),
        ("Impression cap", "Only limits on money and time"),
        ("Max clicks", "Only limits on money and time"),
        ("Target ROAS", "looks like a target"),
        ("Ziel-CPA", "looks like a target"),
        ("Bid strategy type", "the platform ignores those bids"),
        ("Ausgabenlimit", "looks like a limit"),
        ("Statut de diffusion", "looks like a status"),
        ("budget_remaining", "sheet_money_unit=cents"),
    ],
)
def test_a_column_that_looks_as_if_it_mattered_has_its_own_warning(sheet, caplog, header, words):
    sheet(f"campaign,budget,{header}", "a,5,1")
    loud, _ = caplog.messages
    assert f"the column {header!r} is ignored" in loud
    assert words in loud


def test_a_mapped_header_gives_its_unit_only_when_asked(sheet, caplog):
    lines, mapped = ("campaign,cap_cents,spent_before", "a,500,2"), {"budget": "cap_cents"}
    assert sheet(*lines, campaign_columns=mapped)["a"]["budget"] == 500
    assert "'cap_cents' is read as units" in caplog.text
    found = sheet(*lines, campaign_columns=mapped, header_units=True)
    assert found == {"a": {"budget": 5, "spent_before": 2}}
