"""Each cause is planted, and `explain` names it. Its predictions are set beside reruns."""

import json

import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner

import adpace
from adpace.cli import main
from adpace.inputs import spool
from pacer.engine import landscape_sample as sample
from producers.log.batch import Chunk
from producers.market import Market
from tests.cases import DAY, MIDNIGHT, batch_of

SETTINGS = {"window_seconds": 1800, "clicks": "expected"}


def log_of(candidates, count=480, days=1):
    """`candidates(i)` for each of `count` searches a day."""
    times = (MIDNIGHT + i * DAY // count for i in range(count * days))
    searches = [{"ts": ts, "candidates": candidates(i)} for i, ts in enumerate(times)]
    return spool([Chunk(batch_of(searches))])


def ad(campaign, bid, **more):
    return {"campaign": campaign, "bid": bid, "pctr": 0.1, "pcvr": 0.1} | more


def contested(i):
    """Its bid of 1 always beats a rival's, which is from 0.05 to 0.95."""
    return [ad("a", 1), ad("", 0.05 + i * 7 % 10 / 10)]


def run(out, log, *sheet, **settings):
    names = {key for row in sheet for key in row}
    rows = pa.Table.from_pylist([dict.fromkeys(names) | row for row in sheet])
    return adpace.simulate(log, rows, out=out, **SETTINGS | settings)


def explain(folder, *arguments, status=0):
    done = CliRunner().invoke(main, ["explain", str(folder), *arguments])
    assert done.exit_code == status, done.output
    return done.output


ROI = {"budget": 1000, "roi_form": "clicks", "roi_target": 0.2}
PLANTED = [
    ("rank", lambda i: [ad("a", 1), ad("", 2 if i % 4 else 0.5)], {"budget": 1000}, {}),
    (
        "reserve",
        lambda i: [ad("a", 1 if i % 4 else 9), ad("", 2)],
        {"budget": 1000},
        {"reserve": 0.15},
    ),
    ("reserve", lambda i: [ad("a", 1 if i % 4 else 9)], {"budget": 1000}, {"min_cpc": 2}),
    ("budget", contested, {"budget": 3}, {"pacer": "none"}),
    ("budget", contested, {"budget": 3}, {"pacer": "none", "budget_check": "auction"}),
    ("budget", contested, {"budget": 0}, {"pacer": "auto"}),
    ("pacing", contested, {"budget": 3}, {"pacer": "auto"}),
    ("pacing", contested, {"budget": 6}, {"pacer": "adaptive"}),
    ("pacing", contested, {"budget": 6}, {"pacer": "budget"}),
    ("pacing", contested, ROI | {"budget": 3, "roi_target": 5}, {"pacer": "auto"}),
    *(("roi", contested, ROI, {"pacer": pacer}) for pacer in ("auto", "adaptive", "pid")),
    ("roi", contested, ROI | {"roi_form": "utility", "roi_target": 0.25}, {"pacer": "adaptive"}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("cause", "candidates", "row", "settings"), PLANTED)
def test_a_planted_cause_is_named(tmp_path, cause, candidates, row, settings):
    result = run(tmp_path, log_of(candidates), {"campaign": "a", **row}, **settings)
    told = json.loads(explain(tmp_path, "a", "--json"))
    shares = told["shares"]
    assert (told["cause"], told["auctions"]) == (cause, 480)
    assert shares["won"] == pytest.approx(result["impressions"] / 480)
    assert sum(shares.values()) == pytest.approx(1)
    assert shares[cause] > 0.7 * (1 - shares["won"])
    assert f"lost {shares[cause]:.0%} to" in told["why"]
    assert told["why"] in explain(tmp_path, "a")


def test_only_the_hours_in_which_it_runs_are_its_auctions(tmp_path):
    sheet = {
        "a": {"schedule": "Mon 06:00-12:00"},
        "b": {"start": "2026-03-02T18:00:00Z"},
        "c": {"paused": True},
        "d": {},
        "e": {"start": "2026-04-01T00:00:00Z"},
    }
    rows = ({"campaign": name, "budget": 1000, **row} for name, row in sheet.items())
    log = log_of(lambda i: [ad("a", 1), ad("a", 1, item="second"), ad("b", 2), ad("c", 3)])
    result = run(tmp_path, log, *rows, slots=3)
    assert result.explanations["auctions"].to_pylist() == [120, 120, 0, 0, 0]
    assert result.explain("a")["why"].startswith("It won all of its 120 auctions. It spent")
    assert result.explain("a")["why"].endswith("It runs only in its schedule, Mon 06:00-12:00.")
    for name, reason in (("c", "it is paused"), ("d", "no search"), ("e", "its dates lie outside")):
        told = result.explain(name)
        assert (told["shares"], told["cause"], told["what_if"]) == (None, None, None)
        assert f"no auction: {reason}" in explain(tmp_path, name)


def test_the_sentence_does_not_let_rank_hide_an_empty_budget(tmp_path):
    log = log_of(lambda i: [ad("a", 1), ad("", 2 if i % 4 else 0.5)])
    told = run(tmp_path, log, {"campaign": "a", "budget": 4.5}, pacer="none").explain("a")
    assert told["cause"] == "rank"
    assert told["why"].endswith("It lost 25% to an empty budget.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pacer", "field", "rows", "days"),
    [
        ("auto", "budget", [{"budget": 8}], 1),
        ("none", "budget", [{"budget": 8}], 2),
        ("auto", "budget", [{"budget": 16, "budget_group": "g"}] * 2, 1),
        ("auto", "budget", [{"budget": 90, "budget_type": "total", "end": "2026-03-04"}], 3),
        ("none", "budget", [{"budget": 500, "budget_type": "monthly", "spent_before": 170}], 2),
        ("auto", "roi_target", [ROI | {"roi_target": 0.35}], 1),
        ("auto", "target_cpa", [{"budget": 1000, "target_cpa": 2}], 1),
        ("none", "target_cpa", [{"budget": 1000, "target_cpa": 4}], 1),
    ],
)
def test_predictions_are_near_reruns(tmp_path, pacer, field, rows, days):
    prices = np.random.default_rng(0).uniform(0.01, 0.99, 960 * days)
    log = log_of(lambda i: [ad("ab"[i % len(rows)], 1), ad("", prices[i])], 960, days)

    def scaled(scale, out=None):
        sheet = (
            row | {"campaign": name, field: row[field] * scale}
            for name, row in zip("ab", rows, strict=False)
        )
        return run(out, log, *sheet, pacer=pacer, window_seconds=900)

    first = scaled(1, tmp_path)
    points = first.explain("a")["what_if"]["budgets" if field == "budget" else "targets"]
    for point in [each for each in points if each["scale"] in (0.5, 1, 2)]:
        real = scaled(point["scale"])["campaigns"]["a"]
        near = 1e-6 if point["scale"] == 1 else 0.12
        assert point["clicks"] == pytest.approx(real["clicks"], rel=near)
        assert point["spend"] == pytest.approx(real["spend"], rel=2 * near)
    assert points[0]["clicks"] < 0.8 * points[-1]["clicks"]


@pytest.fixture(scope="module")
def market():
    made = Market(20_000, 60, preset="tight")
    return spool(map(Chunk, made.batches())), made.campaigns()


@pytest.mark.slow
@pytest.mark.parametrize("pacer", ["adaptive", "auto", "budget-time"])
def test_a_markets_shares_add_up_and_its_summary_is_the_same(tmp_path, market, pacer):
    settings = {"pacer": pacer, "window_seconds": 900, "roi_form": "utility", "roi_target": 2}
    result = adpace.simulate(*market, out=tmp_path, **settings)
    assert result.summary == adpace.simulate(*market, **settings).summary
    table = result.explanations.to_pandas().query("auctions > 0")
    assert len(table) > 50
    shares = table[["won", "rank", "reserve", "pacing", "budget", "roi"]]
    assert shares.sum(axis=1).tolist() == pytest.approx([1] * len(table))
    assert shares.min().min() >= 0
    for points in table["budgets"]:
        assert min(np.diff([point["clicks"] for point in points])) > -1e-6
        assert all(point["spend"] <= point["budget"] + 1e-6 for point in points)


@pytest.mark.slow
def test_a_sample_of_the_windows_stands_for_all(tmp_path, monkeypatch):
    prices = np.random.default_rng(0).uniform(0.01, 0.99, 4800)
    log = log_of(lambda i: [ad("a", 1), ad("", prices[i])], 4800)

    def clicks():
        result = run(tmp_path, log, {"campaign": "a", "budget": 60}, window_seconds=900)
        return [point["clicks"] for point in result.explain("a")["what_if"]["budgets"]]

    whole = clicks()
    monkeypatch.setattr(sample, "MANY_SEARCHES", 1000)
    monkeypatch.setattr(sample, "MANY_WINDOWS", 96)
    assert whole != clicks() == pytest.approx(whole, rel=0.05)


def test_the_scales_are_a_sheet_and_a_log_with_those_amounts():
    def digest(budget, bid, **scales):
        log = log_of(lambda i: [ad("a", bid), *contested(i)[1:]])
        return run(None, log, {"campaign": "a", "budget": budget}, **scales)["digest"]

    assert digest(4, 1, budget_scale=2, bid_scale=0.5) == digest(8, 0.5) != digest(4, 1)


def test_a_folder_with_no_counts_says_what_it_knows(tmp_path):
    run(tmp_path, log_of(contested), {"campaign": "a", "budget": 3}, pacer="none")
    (tmp_path / "explanation.parquet").unlink()
    told = json.loads(explain(tmp_path, "a", "--json"))
    assert (told["cause"], told["shares"]) == ("budget", None)
    assert "ran out on 1 day. This run counted no auction" in explain(tmp_path, "a")


def test_a_wrong_name_gets_the_nearest(tmp_path):
    run(tmp_path, log_of(lambda i: [ad("[b]shoes", 1)]), {"campaign": "[b]shoes", "budget": 3})
    assert "Did you mean '[b]shoes'?" in explain(tmp_path, "shoes", status=2)
    assert explain(tmp_path, "[b]shoes").startswith("[b]shoes\n")
    assert "is not a run folder" in explain(tmp_path / "none", "a", status=2)
