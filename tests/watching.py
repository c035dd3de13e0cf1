"""A run that a test closes window by window, and a browser to look at it with."""

import json
import shutil
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from adpace.page import Monitor
from pacer.accounting.summary import Aggregator
from tests.cases import tally_of

MARKUP = '</script><img src=x onerror="window.ran=1"><b>&amp;%{x}\\ #1'


class Watched:
    """An engine and its monitor, on a wall clock that moves only with `seconds`."""

    def __init__(self, engine, start=None):
        self.engine, self.state, self.aggregator = engine, engine.start(start), Aggregator(engine)
        self.seconds = 0.0
        self.monitor = Monitor(lambda: self.seconds)

    def begin(self):
        self.monitor.begin(self.aggregator, self.engine.rules(self.state), self.state.bounds[0])

    def close(self, *spends, times=1, searches=1):
        """Each campaign in turn wins its amount: a dict, or the price of one click worth double."""
        rows = [each if isinstance(each, dict) else _click(each) for each in spends]
        for _ in range(times):
            tally = tally_of(*rows, searches=searches)
            self.state, closed = self.engine.close_window(self.state, tally)
            self.aggregator.add(closed)
            rules = None if self.state.over else self.engine.rules(self.state)
            self.monitor(self.aggregator, closed, rules)
        return self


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
