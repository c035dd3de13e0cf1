"""A window shared among threads, however they happen to divide it."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest

from pacer.auction import kernel
from pacer.auction import threads as pool
from pacer.auction.auction import _tally
from pacer.errors import InputError
from pacer.model.rules import Rules
from pacer.units import MAX_SUM
from producers.log.batch import to_searches
from producers.market import Market
from tests.cases import engine_of


@pytest.fixture(scope="module")
def market():
    return Market(20_000, 50)


def window_of(market, **settings):
    engine = engine_of((row.model_dump() for row in market.campaigns()), **settings)
    searches = to_searches(next(market.batches()), engine.campaigns)
    assert len(searches.bid) > 320_000  # Enough for three threads.
    return engine.auction, searches.slice(7, len(searches))


@pytest.mark.parametrize("settings", [{}, {"pacer": "auto", "hindsight": True}])
def test_threads_give_the_same_tally(market, settings):
    auction, searches = window_of(market, **settings)
    alone = auction.run(searches, Rules())
    assert len(alone.wins) and bool(alone.landscape) == bool(alone.hindsight) == bool(settings)
    for threads in (2, 3, 3):
        shared = auction.run(searches, Rules(), threads=threads)
        np.testing.assert_equal(asdict(shared), asdict(alone))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_sum_past_the_limit_is_refused(market, threads):
    auction, searches = window_of(market, pricing="first")
    with pytest.raises(InputError, match="sum"):
        auction.run(searches, Rules(multiplier=1e11, max_multiplier=1e11), threads=threads)


def sums_of(row_of, *spends):
    counts = np.zeros((4, 6), np.int64)
    counts[1 : 1 + len(spends), 2] = spends
    return kernel.Sums(np.array(row_of, np.int32), counts, np.array([len(spends), 10]))


def test_sums_add_up_by_campaign_whatever_their_rows():
    tally = _tally([sums_of([0, 2, 1], 300, 20), sums_of([2, 1, 0], 5, 1)], searches=4)
    assert tally.wins.counts[:, 2].tolist() == [1, 25, 300]
    assert [len(tally.wins), tally.slots] == [3, 20]


def test_sums_that_pass_the_limit_only_together_are_refused():
    with pytest.raises(InputError, match="sum"):
        _tally([sums_of([1], MAX_SUM), sums_of([1], 1)], searches=2)


def with_a_helper_that(takes_an_item):
    """Five items on two threads. The caller starts once the other has taken its first."""
    done = []

    def loop(helps, share):
        while not helps and share.queue[0] == 0:
            time.sleep(0.001)
        pool.begin(share)
        while (item := pool.take(share, 1)) < 5:
            if helps:
                takes_an_item()
            done.append(item)
            pool.finish(share, 1)
        pool.end(share)

    pool.work_through(loop, [(False,), (True,)], 5, again=True)
    return sorted(done)


@pytest.mark.slow
def test_the_caller_waits_for_a_thread_that_stalls_with_an_item():
    assert with_a_helper_that(lambda: time.sleep(0.5)) == [0, 1, 2, 3, 4]


def test_a_thread_that_fails_with_an_item_tells_the_caller_and_serves_again():
    with pytest.raises(ZeroDivisionError):
        with_a_helper_that(lambda: 1 / 0)
    assert pool.side_by_side(pow, [(2, 1), (2, 2), (2, 3)]) == [2, 4, 8]


def test_callers_on_several_threads_each_get_their_own_tally(market):
    auction, searches = window_of(market)
    rules = [Rules(multiplier=0.1 * tenths) for tenths in range(1, 11)]
    with ThreadPoolExecutor(3) as callers:
        shared = list(callers.map(lambda each: auction.run(searches, each, threads=2), rules))
    for tally, each in zip(shared, rules, strict=True):
        np.testing.assert_equal(asdict(tally), asdict(auction.run(searches, each)))


@pytest.mark.slow
def test_a_forked_process_gets_threads_of_its_own_and_both_exit():
    program = """
import os
from pacer.auction.threads import side_by_side
side_by_side(os.getpid, [(), ()])
if child := os.fork():
    os.waitpid(child, 0)
print(side_by_side(os.getpid, [(), ()]) == [os.getpid()] * 2)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout.split()) == (0, [b"True", b"True"])
