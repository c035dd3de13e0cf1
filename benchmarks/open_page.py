"""How much an open page slows a replay through Kafka, and how quick it is in a large market.

python -m benchmarks.open_page --rounds 6

Each round replays one day twice, in alternating order: with no page or server at all, and watched
in Chromium on this same machine. A replay is timed from its first window to its last.
"""

import argparse
import shutil
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

from playwright.sync_api import expect, sync_playwright

from adpace.config import configure
from adpace.inputs import spool
from adpace.page import Monitor, serve
from adpace.runs.simulate import run
from adpace.runs.stream import stream
from producers.log.batch import Chunk
from producers.market import Market
from streams.broker import local_broker

TARGET = 1.10
LARGE = 100_000


def watched(replay: Callable[..., float]) -> float:
    monitor = Monitor()
    # Playwright's event loop has this thread, and the replay needs one of its own.
    with serve(monitor) as url, sync_playwright() as playwright, ThreadPoolExecutor(1) as pool:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.goto(url)
        seconds = pool.submit(replay, monitor).result()
        expect(page.get_by_role("status")).to_have_text("Finished")
    return seconds


def responses() -> dict[str, float]:
    """Seconds from each action until its result is on the page, after a day of a large market."""
    market, monitor = Market(200_000, LARGE), Monitor()
    config = configure({"pacer": "adaptive", "window_seconds": 900})
    run(config, spool(map(Chunk, market.batches())), market.campaigns(), None, [monitor])
    with serve(monitor) as url, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        rows, seconds = page.locator("#table tbody th"), {}
        sort = page.get_by_role("button", name="Daily budget")
        for name, act, shown in (
            ("load", lambda: page.goto(url), "#table tbody th"),
            ("sort", sort.click, "th.budget[aria-sort]"),
            ("search", lambda: page.fill("#search", "99999"), "#table tbody tr:only-child"),
            ("open a campaign", rows.first.click, "dialog .js-line"),
        ):
            began = time.perf_counter()
            act()
            page.wait_for_function("(shown) => document.querySelector(shown)", arg=shown)
            seconds[name] = time.perf_counter() - began
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--searches", type=int, default=1_000_000)
    parser.add_argument("--campaigns", type=int, default=1_000)
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--pacer", default="auto")
    given = parser.parse_args()
    times = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in responses().items())
    print(f"with {LARGE:,} campaigns: {times}", flush=True)
    config = configure({"pacer": given.pacer})
    market = Market(given.searches, given.campaigns)
    log, campaigns = spool(map(Chunk, market.batches())), market.campaigns()

    with local_broker() as broker:

        def replay(*observers: Any) -> float:
            closed: list[float] = []
            timed = [*observers, lambda *_: closed.append(time.perf_counter())]
            stream(config, log, campaigns, kafka=broker.address, observers=timed)
            return closed[-1] - closed[0]

        replay()  # The broker's Java is slower until it has warmed up.
        ratios = []
        for number in range(given.rounds):
            if number % 2:
                with_page, alone = watched(replay), replay()
            else:
                alone, with_page = replay(), watched(replay)
            ratios.append(with_page / alone)
            print(f"alone {alone:.1f} s, watched {with_page:.1f} s: {ratios[-1]:.3f}", flush=True)
    print(f"median {median(ratios):.3f} times as long (target: under {TARGET})")
    sys.exit(median(ratios) >= TARGET)


if __name__ == "__main__":
    main()
