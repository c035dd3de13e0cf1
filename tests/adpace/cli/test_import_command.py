import json
import shlex

import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from producers.readers.formats import text
from tests.reading import read, saved

RAW_HEADER = (
    "bidid timestamp logtype ipinyouid useragent IP region city adexchange domain url urlid slotid "
    "slotwidth slotheight slotvisibility slotformat slotprice creative bidprice payprice keypage "
    "advertiser usertag"
)
AUCTIONNET = (
    "deliveryPeriodIndex,advertiserNumber,advertiserCategoryIndex,budget,CPAConstraint,"
    "timeStepIndex,remainingBudget,pvIndex,pValue,pValueSigma,bid,xi,adSlot,cost,isExposed,"
    "conversionAction,leastWinningCost,isEnd\n"
)


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def imported(out, *arguments):
    """What the import printed, and the summary of the command that it says to run."""
    result = invoke("import", *arguments, "--out", out)
    assert result.exit_code == 0, result.output
    _, *command = shlex.split(result.stdout.splitlines()[-1])
    return result.stdout, json.loads(invoke(*command, "--json").stdout)


def totals(summary):
    return tuple(summary[name] for name in ("searches", "impressions", "clicks", "spend"))


def raw(bidid, clock, logtype, floor, price, advertiser="12"):
    cells = dict.fromkeys(RAW_HEADER.split(), "null") | {"useragent": '"Odd/1.0 (a, b'}
    cells |= {"bidid": bidid, "timestamp": f"20200501{clock}", "logtype": logtype}
    cells |= {"slotprice": floor, "bidprice": 300, "payprice": price, "advertiser": advertiser}
    return "\t".join(map(str, cells.values())) + "\n"


IMPRESSIONS = [
    raw("b", "120000500", 1, 0, 30),
    raw("a", "070000000", 1, 50, 20),
    raw("b", "120001000", 1, 0, 30),
    raw("c", "130000000", 1, 5, 300, "13"),
]


@pytest.mark.slow
def test_raw_ipinyou_logs_replay_as_they_were_logged(tmp_path):
    clicks = saved(
        tmp_path, raw("b", "120005000", 2, 0, 30) + raw("z", "120005000", 2, 0, 1), "clk"
    )
    said, summary = imported(
        tmp_path / "out", "ipinyou", clicks, saved(tmp_path, "".join(IMPRESSIONS))
    )
    assert totals(summary) == (4, 4, 1, 380)
    assert {name: row["budget"] for name, row in summary["campaigns"].items()} == {
        "12": 80,
        "13": 300,
    }
    assert "2 click rows, of which 1 match no impression" in said
    searches = read(tmp_path / "out/searches.parquet")
    assert [search["id"] for search in searches] == ["a", "b", "b#2", "c"]
    assert searches[1]["ts"] == 1_588_305_600_500_000  # Noon in Shanghai, and half a second.


def test_the_layout_with_a_header_and_a_click_column(tmp_path):
    rows = [f"{int(n == 3)}\t5\t12\t{row}" for n, row in enumerate(IMPRESSIONS)]
    header = f"click weekday hour {RAW_HEADER}\n".replace(" ", "\t")
    log = saved(tmp_path, header + "".join(rows))
    _, summary = imported(tmp_path / "out", "ipinyou", log, "--format", "csv")
    assert totals(summary) == (4, 4, 1, 380)
    assert summary["campaigns"]["13"]["clicks"] == 1


def test_click_price_pctr_lines(tmp_path):
    log = saved(tmp_path, "1 7 0.079\n1 8 0.079\n0 4 0.5\n0 4 0.5\n1 21 0.9\n")
    flags = "--click-value", "300/3", "--budget", 10, "--auctions-per-day", 3, "--max-bid", 20
    _, summary = imported(tmp_path / "out", "ipinyou", log, *flags)
    # The first day wins the tie at 7 and cannot afford the 4. The second is capped below 21.
    assert totals(summary) == (5, 2, 1, 11)
    said, _ = imported(tmp_path / "out", "ipinyou", log)
    assert "mean cost of one, 14.67" in said


@pytest.mark.slow
@pytest.mark.parametrize("first_header", [" ", "Advertiser"])
def test_adwords_files_in_either_order(tmp_path, first_header):
    rows = "0,red shoes,0.5,0.7\n0,hats,0.1,\n1,red shoes,0.3,9\n"
    sheet = saved(tmp_path, f"{first_header},Keyword,Bid Value,Budget\n{rows}", "bids")
    queries = saved(tmp_path, 'red shoes\nshoes, "red\n\nred shoes\nhats\n')
    _, summary = imported(tmp_path / "out", "adwords", queries, sheet)
    assert totals(summary) == (4, 3, 3, 0.9)


@pytest.mark.slow
def test_auctionnet_rows_of_one_opportunity_meet_however_far_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "HEAD_BYTES", 400)
    monkeypatch.setattr(text, "BLOCK_BYTES", 200)
    rows = [
        f"7.0,{who}.0,0,100.0,{10 - who},{view // 2},100,{view},0.1,0,0.5,{int(who < 3)},"
        f"{(who + 1) % 4},0.1,{int(who < 2)},0,0.1,0\n"
        for who in range(4)
        for view in range(4)
    ]
    out = tmp_path / "out"
    said, _ = imported(out, "auctionnet", saved(tmp_path, AUCTIONNET + "".join(rows)))
    assert "16 rows, each now a candidate in one of 4 searches" in said
    files = out / "searches.parquet", out / "campaigns.csv"
    result = adpace.simulate(*files, config=out / "settings.toml", pacer="none", clicks="expected")
    # Values are 1, 0.9, 0.8 and 0.7, and each slot pays the next when it is exposed.
    assert totals(result) == pytest.approx((4, 12, 4 * 2.4, 4 * (0.9 + 0.8 * 0.8 + 0.6 * 0.7)))


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("ipinyou", "a,b\n1,2\n", "is not an iPinYou log"),
        ("ipinyou", "0 5 0.1\n0 5 7\n", "line 2: pctr is '7'"),
        ("ipinyou", raw("a", "120000000", 2, 0, 1), "no impressions"),
        ("ipinyou", IMPRESSIONS[0] + raw("a", "250000000", 1, 0, 1), "line 2: timestamp is"),
        ("adwords", "shoes\n", "takes one sheet of bids"),
        ("auctionnet", "a,b\n1,2\n", "has no column 'deliveryPeriodIndex'"),
        ("auctionnet", AUCTIONNET, "no AuctionNet rows"),
    ],
)
def test_a_wrong_file_is_refused_and_nothing_is_written(tmp_path, kind, content, message):
    result = invoke("import", kind, saved(tmp_path, content), "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(tmp_path.glob("out/*"))


def test_an_import_can_skip_bad_rows_and_never_replaces_its_input(tmp_path):
    log = saved(tmp_path, "0 5 0.1\n0 5 7\n", "searches.csv")
    said, summary = imported(tmp_path / "out", "ipinyou", log, "--skip-bad-rows")
    assert "Bad rows skipped: 1" in said
    assert summary["searches"] == 1
    assert "0 5 7" in (tmp_path / "out/bad-rows.csv").read_text()
    flags = "--out", tmp_path, "--format", "csv", "--skip-bad-rows"
    assert "overwrite its own input" in invoke("import", "ipinyou", log, *flags).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("click_value", "published"),
    [("19689072/1386", (14_752, 48, 307_751)), ("3124370/1386", (32_208, 71, 203_610))],
)
def test_ipinyou_2997_gives_the_published_results(tmp_path, real_data, click_value, published):
    log = real_data / "ipinyou/2997-click-price-pctr.txt"
    _, summary = imported(tmp_path, "ipinyou", log, "--budget", 1969, "--click-value", click_value)
    assert totals(summary) == (156_063, *published)


def test_the_raw_ipinyou_sample_is_accounted_for_row_by_row(tmp_path, real_data):
    said, summary = imported(tmp_path, "ipinyou", real_data / "ipinyou/*.20131021.txt")
    assert totals(summary) == (10_000, 10_000, 3, 875_561)
    assert "repeat a bid id: 40" in said
    assert "slotprice above their payprice: 14" in said


@pytest.mark.slow
def test_adwords_gives_the_known_revenue(tmp_path, real_data):
    _, summary = imported(tmp_path, "adwords", real_data / "adwords")
    assert totals(summary) == (23_945, 23_341, 23_341, 16_734.60)
