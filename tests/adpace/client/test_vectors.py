"""The published test vectors hold for the client, and their scores for the engine's auction too."""

import json
import runpy
import subprocess
import sys
from datetime import datetime
from pathlib import Path
from random import Random

import numpy as np
import pytest

from adpace import InputError, Rules
from adpace.client import RuleBook
from pacer.model.rules import RULE_NAMES
from producers.log.batch import to_searches
from tests.cases import batch_of, engine_of
from tests.pacer.strategies import searches_of

EXAMPLES = Path(__file__).parents[3] / "examples"
VECTORS = json.loads((EXAMPLES / "rules_vectors.json").read_text())
DEFAULTS, CASES = VECTORS["defaults"], VECTORS["cases"]
SCORES = CASES[: [case["name"] for case in CASES].index("A draw below the throttle takes part")]
"""Those that have one record, and neither a throttle nor an expiry."""


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_client(case):
    book = RuleBook(case["share"])
    assert "score" in case["steps"][-1]
    for step in case["steps"]:
        now = datetime.fromisoformat(step["at"]).timestamp()
        if step.get("skipped"):
            with pytest.raises(InputError, match=next(iter(step["record"]))):
                book.update(DEFAULTS | step["record"], now=now)
        elif "record" in step:
            book.update(DEFAULTS | step["record"], now=now)
        elif "shown" in step:
            book.shown(**step["shown"])
        else:
            score = book.score(**step["candidate"], now=now)
            assert score == pytest.approx(step["score"], abs=1e-12)
            assert book.bid(**step["candidate"], now=now) == pytest.approx(step["bid"], abs=1e-12)


@pytest.mark.parametrize("case", SCORES, ids=lambda case: case["name"])
def test_the_engine_scores_as_the_client_does(case):
    first, *steps = case["steps"]
    record = DEFAULTS | first["record"]
    record["shape"] = ["reciprocal", "exponential", "linear"].index(record["shape"])
    rules = Rules(**{name: record[name] for name in RULE_NAMES if record[name] is not None})
    row = {name: record[name] for name in ("campaign", "billing", "target_cpa")}
    engine = engine_of([row | {"budget": 1}], reserve=0, pricing="first")
    for step in steps:
        ad = step["candidate"] | {"pcvr": step["candidate"]["pcvr"] or np.nan}
        searches = to_searches(batch_of([{"candidates": [ad]}]), engine.campaigns)
        shown, _ = engine.auction.shown(searches, rules)
        assert shown.score.sum() == pytest.approx(step["score"], abs=1e-12)
        assert shown.price.sum() / 1e6 == pytest.approx(step["bid"], abs=1e-6)


def test_an_unpaced_bid_comes_back_to_its_last_digit():
    book = RuleBook()
    book.update(DEFAULTS)
    now = book.rule("north").window_start
    assert {book.bid("north", 0.3, n / 1000, now=now) for n in range(1, 1001)} == {0.3}


@pytest.mark.parametrize(("squashing", "self_pricing"), [(1, True), (0.6, False)])
def test_the_example_ad_server_ranks_and_prices_as_the_engine_does(squashing, self_pricing):
    example, book, luck = runpy.run_path(EXAMPLES / "ad_server.py"), RuleBook(), Random(1)
    sheet = [
        {"campaign": "a", "billing": "click", "advertiser": "acme"},
        {"campaign": "b", "billing": "click", "advertiser": "acme"},
        {"campaign": "c", "billing": "impression"},
    ]
    for row in sheet:
        book.update(DEFAULTS | row | {"multiplier": 0.7})
    settings = {"squashing": squashing, "self_pricing": self_pricing, "reserve": example["RESERVE"]}
    engine = engine_of([row | {"budget": 1} for row in sheet], **settings)
    for _ in range(50):
        ads = [
            row | {"bid": luck.random(), "pctr": luck.random(), "quality": luck.random(), "pcvr": 0}
            for row in sheet
        ]
        search = {"id": "s", "ts": book.rule("a").window_start, "candidates": ads}
        won = example["serve"](book, search, lambda _: 0.5, squashing, self_pricing)[1]
        searches = searches_of([{"candidates": ads}], engine.campaigns)
        shown, _ = engine.auction.shown(searches, Rules(multiplier=0.7))
        assert won["campaign"] == engine.campaigns.id[shown.campaign[0]]
        assert won["price"] == pytest.approx(shown.price[0] / 1e6, abs=1.1e-6)


def test_the_client_needs_neither_numba_nor_faust():
    code = f"""
import sys
sys.modules.update(dict.fromkeys(["numba", "faust", "numpy", "pyarrow"]))  # Importing one fails.
import adpace
book = adpace.RulesClient.__base__()
book.update({DEFAULTS!r})
print(book.bid("north", 2, 0.05, now=0), book.score("north", 2, 0.05, now=0))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2.0 0.1\n"


def test_a_record_of_the_first_release_has_expired():
    book, later = RuleBook(1), ("valid_until", "fallback_until", "fallback_budget", "billing")
    book.update({name: cell for name, cell in DEFAULTS.items() if name not in later})
    assert book.score("north", 2, 0.05, now=book.rule("north").window_start + 1) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda book: RuleBook(1.5), "from 0 to 1"),
        (lambda book: book.score("north", np.nan, 0.1, 0.1), "a bid ≥ 0"),
        (lambda book: book.score("north", 1, 3, 0.1), "pctr of 0 to 1"),
        (lambda book: book.score("north", 1, 0.1), "has a target_cpa"),
        (lambda book: book.shown("north", np.nan, 0.1), "a price ≥ 0"),
        (lambda book: book.update(DEFAULTS | {"valid_until": "2026-03-02T09:00"}), "valid_until"),
        (lambda book: book.update(DEFAULTS | {"multiplier": True}), "multiplier"),
    ],
)
def test_bad_input_is_named(call, words):
    book = RuleBook()
    book.update(DEFAULTS | {"target_cpa": 5})
    with pytest.raises(InputError, match=words):
        call(book)
