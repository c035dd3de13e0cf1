import json
import os
import signal
import socket
import sys
from contextlib import contextmanager, suppress
from threading import Thread

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

import adpace
from adpace.cli import main
from streams.processes.children import spawn, stop
from testbed.runs import eventually
from tests.watching import chart, chromium, fact, fetch, names, opened

MARKET = ["--searches", "20000", "--campaigns", "40", "--seed", "3"]
DEMO = ["demo", *MARKET, "--set", "window_seconds=1800"]
FIRST_DIGEST = "2248c2df0839504105626849a7239b73f491c68c308d8abac3ce21634cf2cf47"
"""Of that day at the commit 7b62dac."""


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    CliRunner().invoke(main, ["generate", *MARKET, "--market", "tight", "--out", str(folder)])
    files = folder / "searches.parquet", folder / "campaigns.csv"
    return adpace.simulate(*files, seed=3, pacer="auto", window_seconds=1800).summary


@contextmanager
def at_a_terminal(*arguments):
    """The process, and all that it has printed so far."""
    ours, theirs = os.openpty()
    child = spawn([sys.executable, "-m", "adpace", *arguments], stdout=theirs, stderr=theirs)
    os.close(theirs)
    screen = bytearray()

    def read():
        with suppress(OSError), open(ours, "rb", 0) as terminal:
            while text := terminal.read(4096):
                screen.extend(text)

    Thread(target=read, daemon=True).start()
    try:
        yield child, screen
    finally:
        stop([child])


@pytest.mark.browser
def test_a_browser_watches_the_day_go_through_kafka(kafka, simulated, tmp_path):
    flags = ["--kafka", kafka, "--speed", "7200", "--out", str(tmp_path)]
    with chromium() as browser, at_a_terminal(*DEMO, *flags) as (demo, screen):
        eventually(lambda: b"\n" in screen)
        url = screen.partition(b"\n")[0].decode().removeprefix("Live page: ").strip()
        with opened(browser, url) as page:
            spend = fact(page, "#tiles", "Spend")
            expect(spend).to_be_visible(timeout=120_000)
            early = spend.inner_text()
            expect(spend).not_to_have_text(early)
            expect(chart(page, "main", "Campaigns still in budget")).to_contain_text("No pacing")

            page.get_by_role("searchbox").fill("c07")
            expect(names(page)).to_have_text(["c07"])
            names(page).click()
            expect(page.locator("#state")).to_have_text("Finished", timeout=120_000)
            expect(spend).to_have_text(f"{simulated['spend']:,.2f}")
            for label, key, form in (
                ("Clicks", "clicks", ",d"),
                ("Cost per click", "cpc", ".4f"),
                ("Pacing error", "pacing_error", ".4f"),
                ("Overdelivery", "overdelivery", ",.2f"),
            ):
                expect(fact(page, "#tiles", label)).to_have_text(format(simulated[key], form))
            expect(page.locator("#about")).to_contain_text("“tight” market")
            expect(fact(page, "#health", "Searches")).to_have_text("20,000")
            own = simulated["campaigns"]["c07"]["spend"]
            expect(fact(page, "dialog", "Spend")).to_have_text(f"{own:,.2f}")

        eventually(lambda: b"until Ctrl-C" in screen)
        assert fetch(url, "/api/summary").text == (tmp_path / "summary.json").read_text()
        assert fetch(url, "/api/summary").json == simulated
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
        assert b"Traceback" not in screen


def test_with_no_broker_it_says_so_in_one_line_and_exits_when_the_day_ends(simulated, tmp_path):
    bare = {"PATH": str(tmp_path), "JAVA_HOME": None}
    done = CliRunner().invoke(main, [*DEMO, "--json", "--speed", "400000"], env=bare)
    address, market, warning = done.stderr.splitlines()
    assert market.startswith("The made-up 'tight' market") and market.endswith("pacer auto.")
    assert address.startswith("Live page: http://127.0.0.1:")
    assert "in one process, without Kafka" in warning and "Install Java" in warning
    assert (done.exit_code, json.loads(done.stdout)) == (0, simulated)


def test_two_flags_bring_back_the_first_demo(tmp_path):
    bare = {"PATH": str(tmp_path), "JAVA_HOME": None}
    flags = ["--market", "default", "--pacer", "adaptive", "--json"]
    done = CliRunner().invoke(main, [*DEMO, *flags], env=bare)
    assert json.loads(done.stdout)["digest"] == FIRST_DIGEST


def test_a_pacer_from_the_environment_wins_over_the_demos_own():
    done = CliRunner().invoke(main, DEMO, env={"ADPACE_PACER": "adaptiv"})
    assert done.exit_code == 2 and "'adaptiv'" in done.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--market", "tihgt"], "Did you mean 'tight'"),
        (["--searches", "0"], "searches is 0"),
        (["--pacer", "adaptiv"], "Did you mean 'adaptive'"),
        (["--set", "budget_check=auction"], "only `simulate`"),
        (["--kafka", "nowhere"], "not a Kafka address"),
        (["--history", "missing.csv"], "missing.csv"),
        (["--speed", "nan"], "--speed"),
    ],
)
def test_bad_flags_are_refused_before_the_day_is_made(flags, cause):
    done = CliRunner().invoke(main, ["demo", *flags])
    assert done.exit_code == 2 and cause in done.stderr


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = CliRunner().invoke(main, ["demo", "--port", str(port)])
    assert done.exit_code == 1 and f"Error: port {port} is in use" in done.stderr
