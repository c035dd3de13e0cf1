"""Through real Kafka and Faust, a log comes to the very summary that `simulate` prints."""

import json
import os
import signal
import subprocess
import sys
from contextlib import closing, suppress
from itertools import cycle

import psutil
import pytest
from click.testing import CliRunner

import adpace as api
from adpace.cli import main
from pacer.policies.registry import built_in
from producers.kafka.cluster import Cluster
from producers.market import Market
from producers.market.market import START
from producers.writers import write_campaigns, write_log
from testbed.runs import Process, adpace, eventually, records
from tests.cases import DAY

HALF_HOURS = ["--set", "window_seconds=1800", "--json"]
OWN_PACER = """
import adpace
import numpy as np

class HalfBidder(adpace.Pacer):
    duals = ("factor",)

    def start(self):
        return {"factor": np.ones(len(self.campaigns))}

    def rules(self, state, outlook):
        return adpace.Rules(multiplier=state["factor"])

    def update(self, state, outlook, outcome):
        return {"factor": np.where(outcome.spend > outlook.target, 0.5, 1.0)}
"""
DEAF_SINK = """
from faust.transport.consumer import Consumer
from adpace.cli import main

async def lossy(consumer, timeout, fetch=Consumer.getmany):
    async for partition, message in fetch(consumer, timeout):
        if not partition.topic.endswith(".windows"):
            yield partition, message

Consumer.getmany = lossy
main()
"""


def invoke(*arguments):
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """Two days, with repeated ids, a bad row, and a campaign that the sheet lacks."""
    folder, market = tmp_path_factory.mktemp("market"), Market(6_000, 41, seed=3, days=2)
    write_log(market.batches(), log := folder / "searches.jsonl")
    lines = log.read_text().splitlines(keepends=True)
    log.write_text("".join([*lines, *lines[::500], "not a search\n"]))
    rows = market.campaigns()[:-1]
    write_campaigns(rows, folder / "campaigns.csv")
    names = cycle([*built_in(), "HalfBidder"])
    owners = cycle(["acme", "other", "acme", None, "third"])
    mixed = [
        row.model_copy(update={"pacer": next(names), "advertiser": next(owners)}) for row in rows
    ]
    write_campaigns(mixed, folder / "mixed.csv")
    (folder / "own_pacer.py").write_text(OWN_PACER)
    return folder


@pytest.fixture(autouse=True)
def _in_the_market(market, monkeypatch):
    monkeypatch.chdir(market)


LOG = ["searches.jsonl", "--skip-bad-rows"]
PLAIN = ["--campaigns=campaigns.csv", "--pacer=adaptive"]
MIXED = ["--campaigns=mixed.csv", "--set=plugins=own_pacer:HalfBidder", "--set=hindsight=true"]
OWN_AUCTION = ["--set=squashing=0.7", "--set=max_ads_per_advertiser=2", "--set=self_pricing=false"]
SHIFTED = [*PLAIN, "--set=timezone=America/New_York", "--set=reset_minute=750", "--set=curve=ctr"]


@pytest.mark.parametrize(
    ("partitions", "workers", "wire", "settings"),
    [
        (1, 1, "arrow", PLAIN),
        (5, 2, "arrow", [*MIXED, *OWN_AUCTION]),
        (5, 1, "json", SHIFTED),
        (1, 2, "json", [*PLAIN, "--set=clicks=expected", "--set=min_spend=baseline"]),
    ],
    ids=["plain", "every pacer in an auction of its own", "shifted day", "expected clicks"],
)
def test_stream_prints_what_simulate_prints(kafka, tmp_path, partitions, workers, wire, settings):
    run = [*LOG, *settings, *HALF_HOURS]
    run.append("--auctions")
    expected = invoke("simulate", *run, "--out", tmp_path / "simulated")
    how = ["--kafka", kafka, "--partitions", partitions, "--workers", workers, "--wire", wire]
    assert invoke("stream", *run, *how, "--out", tmp_path / "streamed") == expected

    summary = json.loads(expected)
    assert (summary["searches"], summary["duplicates"], summary["rejected"]) == (6_000, 12, 1)
    simulated, streamed = (api.load(tmp_path / name) for name in ("simulated", "streamed"))
    assert streamed.windows.equals(simulated.windows)
    assert streamed.campaign_windows.equals(simulated.campaign_windows)
    assert streamed.explanations.equals(simulated.explanations)
    assert len({path.read_bytes() for path in tmp_path.glob("*/auctions.parquet")}) == 1
    with closing(Cluster(kafka).admin()) as admin:
        eventually(lambda: not [name for name in admin.list_topics() if name.startswith("adpace-")])


def test_a_month_with_every_kind_of_budget_is_the_same_in_both_drivers(kafka, tmp_path):
    """It crosses the end of March, and New York's clocks go forward on its seventh day."""
    market = Market(12_000, 24, days=31, preset="tight", weekend=0.5)
    kinds = cycle(["daily", "monthly", "average", "total"])
    rows, pacers = [], cycle(["auto", "adaptive", "budget-time"])
    for number, row in enumerate(market.campaigns()):
        kind = next(kinds)
        more = {"budget_type": kind, "pacer": next(pacers), "spent_before": 0.0}
        more |= {"budget": row.budget * (20 if kind in ("monthly", "total") else 1)}
        more |= {"end": START + 25 * DAY} if kind == "total" else {}
        more |= {"schedule": "Mon-Fri 09:00-17:00"} if number % 5 == 0 else {}
        if number >= 16:  # Each of these joins the group of an earlier one.
            rows[number - 16] = rows[number - 16].model_copy(update={"budget_group": row.campaign})
            more = dict(rows[number - 16]) | {"campaign": row.campaign}
        rows.append(row.model_copy(update=more))
    write_log(market.batches(), tmp_path / "log.parquet")
    write_campaigns(rows, tmp_path / "sheet.csv")
    run = [tmp_path / "log.parquet", "--campaigns", tmp_path / "sheet.csv", "--json"]
    run += ["--set=window_seconds=14400", "--set=timezone=America/New_York"]
    expected = invoke("simulate", *run, "--out", tmp_path / "simulated")
    how = ["--kafka", kafka, "--partitions=3", "--out", tmp_path / "streamed"]
    assert invoke("stream", *run, *how) == expected

    campaigns = json.loads(expected)["campaigns"].values()
    held = {(row["budget_type"], bool(row["budget_group"])) for row in campaigns if row["ran_out"]}
    assert len(held) == 8
    simulated, streamed = (api.load(tmp_path / name) for name in ("simulated", "streamed"))
    assert streamed.campaign_windows.equals(simulated.campaign_windows)
    assert streamed.explanations.equals(simulated.explanations)


def test_an_accounts_preferred_keyword_enters_in_both_drivers(kafka, tmp_path):
    (sheet := tmp_path / "account.csv").write_text(
        "Campaign,Budget,Keyword,Match type,Max. CPC,pctr\n"
        "broad,9,tent,Broad,2,1\nexact,0.2,family tent,Exact,1,1\n"
    )
    times = range(1772442900, 1772442900 + 5 * 1800, 1800)
    (log := tmp_path / "log.csv").write_text(
        "ts,query\n" + "".join(f"{ts},family tent\n" for ts in times)
    )
    run = [log, "--campaigns", sheet, "--keywords", sheet, "--pacer=none", *HALF_HOURS]
    run += ["--set=input.one_account=true", "--set=min_cpc=0.1"]
    expected = invoke("simulate", *run)
    assert [row["spend"] for row in json.loads(expected)["campaigns"].values()] == [0.3, 0.2]
    assert invoke("stream", *run, "--kafka", kafka) == expected


def test_replay_with_workers_prints_the_same_and_runs_do_not_mix(kafka, topic, tmp_path):
    where = ["--kafka", kafka, "--topic", topic]
    with (
        Process(tmp_path, "worker", *where, *PLAIN, "--json", "--out", tmp_path / "run") as paced,
        Process(
            tmp_path, "worker", *where, PLAIN[0], "--pacer=none", "--run=b", "--json"
        ) as unpaced,
    ):
        eventually(lambda: "Waiting for the topic" in paced.stderr)
        invoke("replay", *LOG, *where, "--partitions=5", *HALF_HOURS)
        assert paced.result() == invoke("simulate", *LOG, *PLAIN, *HALF_HOURS)
        assert unpaced.result() == invoke("simulate", *LOG, PLAIN[0], "--pacer=none", *HALF_HOURS)
        assert "not in the campaigns file" in paced.stderr
    assert api.load(tmp_path / "run").settings["window_seconds"] == 1800
    assert sum(api.load(tmp_path / "run").explain("c01")["shares"].values()) == pytest.approx(1)

    held = len(records(kafka, topic))
    invoke("replay", *LOG, *where, *HALF_HOURS)
    assert len(records(kafka, topic)) == held
    for arguments, fault in [
        (["replay", *LOG], "already holds a replay of another log, or with other settings"),
        (["replay", *LOG, "--partitions=2"], "has 5 partitions, not 2"),
        (["worker", "--seed=4"], "seed is 4 here, but 0 in the run"),
        (
            ["worker", "--set=adaptive.budget_step=1"],
            "budget_step is 1.0 here, but 0.01 in the run",
        ),
        (["worker", "--set=pid.shape=linear"], "pid.shape is 'linear' here, but 'reciprocal' in"),
        (["worker", "--campaigns=mixed.csv"], "has other campaigns than this file"),
        (["worker", "--run=c"], "has no run 'c' yet: give --campaigns"),
        (["worker", *PLAIN, "--run=c", "--set=window_seconds=5"], "but 1800 in the replay"),
        (["worker", *PLAIN, "--run=c", "--from=latest"], "a replay always runs from its start"),
    ]:
        refused = CliRunner().invoke(main, [*arguments, *where])
        assert (refused.exit_code, fault in refused.stderr) == (2, True), refused.stderr


def test_a_replay_ends_though_faust_loses_its_last_windows(kafka, topic):
    where = ["--kafka", kafka, "--topic", topic]
    invoke("replay", *LOG, *where, *HALF_HOURS)
    worker = [sys.executable, "-c", DEAF_SINK, "worker", *where, *PLAIN, "--json"]
    printed = subprocess.check_output(worker, text=True, timeout=90)
    assert printed == invoke("simulate", *LOG, *PLAIN, *HALF_HOURS)


def test_messages_and_state_larger_than_kafkas_limit_arrive_whole(kafka, tmp_path):
    market = Market(30_000, 100_000)
    write_log(market.batches(), tmp_path / "log.parquet")
    write_campaigns(market.campaigns(), tmp_path / "sheet.csv")
    run = [tmp_path / "log.parquet", "--campaigns", tmp_path / "sheet.csv", "--pacer=adaptive"]
    run += ["--set=window_seconds=28800", "--json"]
    assert invoke("stream", *run, "--kafka", kafka) == invoke("simulate", *run)


def test_adwords_has_one_digest_in_both_drivers(kafka, real_data, tmp_path):
    invoke("import", "adwords", *sorted((real_data / "adwords").iterdir()), "--out", tmp_path)
    run = [next(tmp_path.glob("searches.*")), "--campaigns", tmp_path / "campaigns.csv"]
    run += ["--pacer=none", "--set=pricing=first", *HALF_HOURS]
    expected = invoke("simulate", *run)
    assert json.loads(expected)["searches"] == 23_945
    assert invoke("stream", *run, "--kafka", kafka, "--partitions=3") == expected


def test_tls_and_scram_carry_a_run_and_a_wrong_password_is_named(secure_kafka, tmp_path):
    run, environment = [*LOG, *PLAIN, *HALF_HOURS], os.environ | secure_kafka.environment
    secure = ["stream", *run, "--kafka", secure_kafka.address, "--out", tmp_path]
    done = adpace(*secure, env=environment)
    assert done.stdout == invoke("simulate", *run)
    password = environment["ADPACE_KAFKA_PASSWORD"]
    assert all(password.encode() not in path.read_bytes() for path in tmp_path.iterdir())
    refused = adpace(*secure, env=environment | {"ADPACE_KAFKA_PASSWORD": "wrong-one"}, status=1)
    assert "password" in refused.stderr
    assert "wrong-one" not in refused.stderr
    assert password not in done.stderr


def workers_of(process):
    found = []
    for child in psutil.Process(process.process.pid).children():
        with suppress(psutil.NoSuchProcess):  # Such as the tool that formats the broker's data.
            found += [child] * ("--managed" in child.cmdline())
    return found


def test_stream_restarts_a_dead_worker(kafka, tmp_path):
    run = [*LOG, *PLAIN, *HALF_HOURS]
    with Process(tmp_path, "stream", *run, "--kafka", kafka, "--port=0", "--speed=20000") as stream:
        stream.summary_when(lambda summary: 0 < summary["searches"] < 6_000)
        workers_of(stream)[0].kill()
        assert stream.result() == invoke("simulate", *run)
        assert "died (signal 9), and is started again" in stream.stderr


def test_ctrl_c_leaves_no_broker_worker_or_partial_result(java, tmp_path):
    run = ["stream", *LOG, *PLAIN, "--speed=1", "--out", tmp_path / "run"]
    with Process(tmp_path, *run) as stream:
        eventually(lambda: workers_of(stream))
        children = psutil.Process(stream.process.pid).children(recursive=True)
        assert "java" in [child.name() for child in children]
        stream.process.send_signal(signal.SIGINT)
        assert stream.result(status=1) == ""
    assert psutil.wait_procs(children, timeout=5)[1] == []
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["bad-rows.csv"]
