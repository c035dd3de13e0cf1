import json

import pytest
from click.testing import CliRunner

from adpace.cli import main
from pacer.errors import InputError
from producers.readers.formats import columnar
from producers.retrieval import queries
from tests.reading import as_jsonl, flat, read, saved

SHEET = """Campaign,Ad Group,Keyword,Match Type,Bid,pCTR
exact,g,Trail Shoes,Exact,1,0.1
phrase,g,trail shoes,Phrase match,2,0.1
broad,g,trail shoes,broad,3,0.1
"""


def query_log(*texts):
    return {"time": list(range(len(texts))), "query": list(texts)}


def listed(searches, *names):
    return [[tuple(c.get(name) for name in names) for c in s["candidates"]] for s in searches]


def ad(campaign, bid=1, pctr=None, **others):
    return {"campaign": campaign, "bid": bid, "pctr": pctr} | others


def logged(folder, *searches):
    rows = [
        {"id": f"s{n}", "ts": n, "query": q, "candidates": ads}
        for n, (q, ads) in enumerate(searches)
    ]
    return str(saved(folder, as_jsonl(rows), "logged"))


@pytest.mark.parametrize(
    ("query", "campaigns"),
    [
        ("trail shoes", ["exact", "phrase", "broad"]),
        ("  TRAIL-Shoes!", ["exact", "phrase", "broad"]),
        ("red trail shoes sale", ["phrase", "broad"]),
        ("shoes for a trail", ["broad"]),
        ("shoes trail shoestring", ["broad"]),
        ("contrail shoes", []),
        ("trail", []),
        (None, []),
    ],
)
def test_exact_phrase_and_broad_match(tmp_path, query, campaigns):
    (search,) = read(query_log(query), keywords=str(saved(tmp_path, SHEET)))
    assert [candidate["campaign"] for candidate in search["candidates"]] == campaigns


def test_brackets_and_quotes_give_the_match_type_when_no_column_does(tmp_path):
    sheet = saved(tmp_path, 'campaign,keyword,bid\na,[b c],1\nb,"""b c""",1\nc,+c +b,1\n')
    searches = read(query_log("b c", "a b c", "c b"), keywords=str(sheet), default_pctr=0.1)
    assert [len(search["candidates"]) for search in searches] == [3, 2, 1]


def test_an_item_keeps_its_highest_bid_with_that_keyword_s_rate(tmp_path):
    rows = "a,g1,x,red,1,0.1\na,g2,x,shoes,3,0.2\na,g2,y,shoes,2,0.3\na,g3,,red,4,0.4\n"
    sheet = saved(tmp_path, "campaign,ad_group,item,keyword,bid,pctr\n" + rows)
    found = listed(read(query_log("red shoes"), keywords=str(sheet)), "item", "bid", "pctr")
    assert found == [[("x", 3, 0.2), ("y", 2, 0.3), ("g3", 4, 0.4)]]


def test_searches_are_numbered_and_pieces_stay_small(tmp_path, monkeypatch):
    options = {"keywords": str(saved(tmp_path, SHEET))}
    log = query_log(*["trail shoes", "none", "shoes trail"] * 5)
    whole = read(log, **options)
    assert [search["id"] for search in whole] == [str(n) for n in range(1, 16)]
    monkeypatch.setattr(queries, "PIECE_CANDIDATES", 2)
    monkeypatch.setattr(columnar, "PIECE_ROWS", 4)
    assert read(log, **options) == whole


@pytest.mark.slow
def test_a_query_log_with_keywords_gives_the_digest_of_its_candidates_written_out(tmp_path):
    def digest(log, *flags):
        budgets = saved(tmp_path, "campaign,budget\nexact,9\nphrase,9\nbroad,9\n", "campaigns")
        arguments = ["simulate", saved(tmp_path, log), "--campaigns", budgets, "--json", *flags]
        return json.loads(CliRunner().invoke(main, list(map(str, arguments))).stdout)["digest"]

    table = "search_id,ts,campaign,item,bid,pctr\n1,5,phrase,g,2,0.1\n1,5,broad,g,3,0.1\n2,6\n"
    keywords = "--keywords", saved(tmp_path, SHEET, "keywords")
    log = "Time,Query,Click\n5,my trail shoes,1\n6,hats,0\n"
    assert digest(log, *keywords) == digest(table.replace("2,6", "2,6,,,,"))


def test_keywords_over_a_full_log_keep_its_rivals_and_its_outcomes(tmp_path):
    ads = [ad("old", 5, 0.2, shown_at=1, clicked=True), ad("gone", 5, 0.2), {"bid": 0.5}]
    log = logged(tmp_path, ("shoes trail", ads))
    found = listed(read(log, keywords=str(saved(tmp_path, SHEET))), "campaign", "bid", "clicked")
    assert found == [[("broad", 3, None), ("old", 0, 1), (None, 0.5, None)]]


def test_a_recall_set_is_all_that_was_logged_for_the_query(tmp_path, monkeypatch):
    log = logged(
        tmp_path,
        ("Shoes", [ad("a", 1, 0.1), {"bid": 1}, {"bid": 5}]),
        ("hats", [ad("c", 1, 0.3)]),
        ("shoes", [ad("b", 2, 0.0123456789012), ad("a", 4, 0.2), {"bid": 2}]),
    )
    shoes = [("a", 4, 0.15), (None, 1.5, 1), (None, 5, 1), ("b", 2, 0.0123456789012)]
    expected = [shoes, [("c", 1, 0.3)], []]
    asked = query_log("shoes", "hats", "new")
    assert listed(read(asked, recall=log), "campaign", "bid", "pctr") == expected
    assert listed(read(asked, recall=log, recall_size=2), "campaign")[0] == [("a",), (None,)]

    table = tmp_path / "flat.parquet"
    columnar.pq.write_table(columnar.pa.Table.from_pylist(flat(read(log))), table)
    monkeypatch.setattr(columnar, "PIECE_ROWS", 2)
    assert listed(read(asked, recall=str(table)), "campaign", "bid", "pctr") == expected


def test_a_missing_pctr_comes_from_item_and_query_then_item_then_slot(tmp_path):
    log = logged(
        tmp_path,
        ("shoes", [ad("a", pctr=0.1, shown_at=1), ad("b", pctr=0.02, shown_at=2)]),
        ("hats", [ad("a", pctr=0.3, shown_at=1), ad("c", pctr=0.5, shown_at=1)]),
        ("shoes", [ad("a"), ad("c"), ad("new"), ad("newer", shown_at=2)]),
    )
    assert listed(read(log, pctr_from=log), "pctr")[2] == [(0.1,), (0.5,), (0.3,), (0.02,)]
    sheet = saved(tmp_path, "campaign,keyword,bid\na,shoes,1\na,socks,1\n")
    found = read(query_log("shoes", "socks"), keywords=str(sheet), pctr_from=log)
    assert listed(found, "pctr") == [[(0.1,)], [(0.2,)]]


def test_with_no_logged_pctr_clicks_are_counted_and_drawn_towards_the_next_level(tmp_path):
    shown = [("shoes", [ad("a", shown_at=1, clicked=n < 30)]) for n in range(100)]
    shown += [("hats", [ad("b", shown_at=1, clicked=n < 10)]) for n in range(100)]
    log = logged(tmp_path, *shown, ("shoes", [ad("a"), ad("b"), ad("c")]))
    # The slot has 40 in 200, a has (30 + 20) / 200, and a under "shoes" has (30 + 25) / 200.
    assert listed(read(log, pctr_from=log), "pctr")[-1] == [(0.275,), (0.15,), (0.2,)]


def test_with_no_log_to_learn_from_the_sheet_or_the_default_gives_the_rate(tmp_path):
    sheet = str(
        saved(tmp_path, "campaign,keyword,bid,pctr\na,x,1,\na,y,1,0.1\nb,x,1,\nc,z,1,0.3\n")
    )
    assert listed(read(query_log("x"), keywords=sheet), "pctr") == [[(0.1,), (0.2,)]]
    assert listed(read(query_log("x"), keywords=sheet, default_pctr=0.5), "pctr") == [[(0.5,)] * 2]


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("campaign,keyword,bid\n", "has no keywords"),
        ("campaign,keyword,bid\na,x,1\n", "'a' has no pctr for the query 'x'.*input.default_pctr"),
        ("campaign,keyword,bid\na,?!,1\n", "line 2: keyword is .*has no words"),
        ("campaign,keyword,bid\na,-free,1\n", "negative keywords"),
        ("campaign,keyword,bid,match\na,x,1,fuzzy\n", "line 2: match is 'fuzzy'"),
    ],
)
def test_a_bad_keyword_sheet_is_refused(tmp_path, sheet, message):
    with pytest.raises(InputError, match=message):
        read(query_log("x"), keywords=str(saved(tmp_path, sheet)))
