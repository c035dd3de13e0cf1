"""A run that a test closes window by window, and a browser to look at it with."""

import json
import shutil
from contextlib import contextmanager
from dataclasses import replace
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from adpace.page import Monitor
from pacer.engine.engine import Engine
from pacer.engine.postings import Postings
from pacer.model.plan import Plan
from pacer.reports.summary import Aggregator
from tests.cases import DAY, MIDNIGHT, engine_of, tally_of

MARKUP = '</script><img src=x onerror="window.ran=1"><b>&amp;%{x}\\ #1'


class Watched:
    """An engine and its monitor, on a wall clock that moves only with `seconds`."""

    def __init__(self, engine, start=None):
        self.engine, self.state, self.aggregator = engine, engine.start(start), Aggregator(engine)
        self.seconds = 0.0
        self.monitor = Monitor(lambda: self.seconds)

    def begin(self):
        self.monitor.begin(self.aggregator, self.engine.rules(self.state), self.state.bounds[0])

    def close(self, *spends, times=1, searches=1, postings=None, **dropped):
        """Each campaign in turn wins its amount: a dict, or the price of one click worth double."""
        rows = [each if isinstance(each, dict) else _click(each) for each in spends]
        for _ in range(times):
            tally = replace(tally_of(*rows, searches=searches), **dropped)
            self.state, closed = self.engine.close_window(self.state, tally, postings)
            self.aggregator.add(closed)
            rules = None if self.state.over else self.engine.rules(self.state)
            if self.engine.limits.any_longer:
                self.monitor.note_day_budget(self.engine.day_budget(self.state))
            self.monitor(self.aggregator, closed, rules)
        return self


class Steered(Watched):
    """A live run of one campaign with a budget of 100. Its wall clock keeps up with its windows."""

    def __init__(self, mode="steering"):
        made = engine_of([{"campaign": "a", "budget": 100}], window_seconds=3600, mode=mode)
        super().__init__(Engine(made.settings, made.campaigns, Plan(), made.pacers), MIDNIGHT)
        self.monitor = Monitor(
            lambda: self.seconds, lambda: self.state.bounds[0] / 1e6 + self.seconds
        )

    def post(self, day=0, times=1, searches=1, late=0, rejected=0, **money):
        """Close windows in which the ledger posts this to the day of that number."""
        counts = {"searches": searches, "late": late, "rejected": rejected}
        return self.close(
            times=times, postings=postings_of(MIDNIGHT + day * DAY, **money), **counts
        )


def postings_of(day, spend=0, overdelivery=0, refunded=0, clicks=0, unbilled=0):
    money = (np.rint([amount * 1e6]) for amount in (overdelivery, refunded))
    first = np.array([day]), np.zeros(1, np.int32), np.array([round(spend * 1e6)])
    return Postings(*first, *money, np.array([clicks]), float(round(unbilled * 1e6)))


def _click(price):
    counts = dict.fromkeys(("impressions", "clicks", "expected_clicks"), 1) if price else {}
    return counts | {"spend": price, "expected_spend": price, "value": 2 * price}


def fetch(url, route="/", method="GET", **headers):
    """The response, with its `text`, and its `json` if it is that."""
    connection = HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, route, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
    finally:
        connection.close()
    if response.text and response.headers.get_content_type() == "application/json":
        response.json = json.loads(response.text)
    return response


def samples(url):
    families = text_string_to_metric_families(fetch(url, "/metrics").text)
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


@contextmanager
def chromium():
    """Leave it within a module: while it is open, no other event loop can run on this thread."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on the PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def opened(browser, url, allowed=None, **options):
    """A page that must log no error but the `allowed` one, and fetch nothing from elsewhere."""
    faults, home = [], url.partition("#")[0]
    with browser.new_context(**options) as context:
        context.set_default_timeout(120_000)  # Plotly is slow to load on a busy machine.
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(home) or faults.append(sent.url))
        page.goto(url)
        yield page
        assert page.evaluate("window.ran") is None
        assert [fault for fault in faults if not (allowed and allowed in fault)] == []


def fact(page, within, label):
    return page.locator(f"{within} dt:text-is('{label}') + dd")


def chart(page, within, title):
    return page.locator(f"{within} figure", has=page.locator(f"h2:text-is('{title}')"))


def names(page):
    return page.locator("#table tbody th")


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
