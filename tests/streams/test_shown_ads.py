"""Logs and live topics that have only the ads that were shown, through real Kafka."""

import json
import signal
import time

import pytest

import adpace as api
from producers.market import Market
from producers.writers import write_campaigns, write_log
from testbed.runs import Process, adpace, make_topic, send
from tests import paced_logs
from tests.shown_logs import logged_by_campaign, served, sheet_for, shown_ads


def test_stream_equals_simulate_on_a_log_of_shown_ads(kafka, tmp_path):
    market = Market(4_000, 12, seed=2, preset="tight")
    write_log(market.batches(shown_only=True), log := tmp_path / "shown.parquet")
    write_campaigns(market.campaigns(), sheet := tmp_path / "sheet.csv")
    flags = ["--campaigns", sheet, "--set=window_seconds=3600", "--partitions=2", "--json"]
    streamed = adpace("stream", log, "--kafka", kafka, *flags)
    simulated = api.simulate(log, sheet, window_seconds=3600)
    as_if_whole = api.simulate(log, sheet, window_seconds=3600, input={"shown_only": False})
    assert json.loads(streamed.stdout)["digest"] == simulated["digest"] != as_if_whole["digest"]
    assert "log of shown ads" in streamed.stderr


@pytest.mark.parametrize("with_history", [False, True])
def test_a_live_topic_of_shown_ads_gives_back_its_prices(kafka, topic, tmp_path, with_history):
    log, start = shown_ads(served(200)), time.time() - 300
    sheet_for(log, 10).to_csv(sheet := tmp_path / "sheet.csv", index=False)
    flags = ["--campaigns", sheet, "--pacer=none", "--set=window_seconds=20", "--json"]
    if with_history:
        shown_ads(served(1_000, seed=1)).to_csv(tmp_path / "history.csv", index=False)
        flags += ["--history", tmp_path / "history.csv"]
    fields = ["campaign", "bid", "pctr", "shown_at", "price", "clicked"]
    messages = [
        {
            "id": name,
            "ts": start + number,
            "query": ads["query"].iloc[0],
            "candidates": json.loads(ads[fields].to_json(orient="records")),
        }
        for number, (name, ads) in enumerate(log.groupby("search_id"))
    ]
    make_topic(kafka, topic, 2)
    for partition in (0, 1):
        send(kafka, topic, messages[partition::2], partition)

    with Process(tmp_path, "worker", "--kafka", kafka, "--topic", topic, *flags) as worker:
        worker.summary_when(lambda summary: summary["searches"] == 200)
        worker.process.send_signal(signal.SIGTERM)
        summary = json.loads(worker.result())
    for name, logged in logged_by_campaign(log).iterrows():
        own = summary["campaigns"][name]
        assert (own["impressions"], own["clicks"]) == (logged.impressions, logged.clicks)
        assert own["spend"] == pytest.approx(logged.spend, abs=1e-4)


@pytest.mark.parametrize(("wire", "rows"), [("arrow", "entered"), ("json", "shown")])
def test_stream_equals_simulate_on_a_paced_log_with_its_own_auction(kafka, tmp_path, wire, rows):
    made = paced_logs.retrieved(
        "throttle", 600, squashing=0.7, quality=True, floor=0.9, one_each=True
    )
    paced_logs.export(made, rows, ()).to_csv(log := tmp_path / "log.csv", index=False)
    paced_logs.pacing_table(made).to_csv(pacing := tmp_path / "pacing.csv", index=False)
    mixed = paced_logs.SHEET.assign(budget=8, pacer=["logged", "auto"] * 6)
    mixed.to_csv(sheet := tmp_path / "sheet.csv", index=False)
    settings = {"window_seconds": 7200, "slots": 2, "squashing": 0.7, "max_ads_per_advertiser": 1}
    settings |= {"input.columns.quality": "quality"}
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    flags += ["--pacing", pacing, "--wire", wire, "--partitions=2", "--json"]
    streamed = json.loads(
        adpace("stream", log, "--campaigns", sheet, "--kafka", kafka, *flags).stdout
    )
    simulated = api.simulate(log, sheet, input={"pacing": pacing}, **settings)
    assert (
        streamed["digest"] == simulated["digest"] != api.simulate(log, sheet, **settings)["digest"]
    )


def test_a_shadowed_topic_gets_its_throttled_campaigns_back(kafka, topic, tmp_path):
    """Half of the held campaigns go on as logged, and the others are set free."""
    made, start = paced_logs.retrieved("throttle", 2_000), time.time() - 300
    paced_logs.export(made).to_csv(history := tmp_path / "history.csv", index=False)
    live = made[made.ts.dt.hour.between(6, 11)]  # The throttle is 0.3.
    free, logged = paced_logs.HELD[:2], paced_logs.HELD[2:]
    pacers = ["none" if name in free else "logged" for name in paced_logs.SHEET.campaign]
    paced_logs.SHEET.assign(pacer=pacers).to_csv(sheet := tmp_path / "sheet.csv", index=False)
    fields = ["campaign", "bid", "pctr", "shown_at", "price", "clicked", "throttle"]
    messages = [
        {
            "id": name,
            "ts": start + number / 100,
            "query": ads["query"].iloc[0],
            "candidates": json.loads(ads[fields].to_json(orient="records")),
        }
        for number, (name, ads) in enumerate(paced_logs.export(live).groupby("search_id"))
    ]
    make_topic(kafka, topic, 1)
    send(kafka, topic, messages, 0)
    flags = ["--campaigns", sheet, "--history", history, "--set=input.columns.throttle=throttle"]
    flags += ["--set=slots=2", "--set=window_seconds=20", "--json"]
    with Process(tmp_path, "worker", "--kafka", kafka, "--topic", topic, *flags) as worker:
        worker.summary_when(lambda summary: summary["searches"] == len(messages))
        worker.process.send_signal(signal.SIGTERM)
        rows = json.loads(worker.result())["campaigns"]

    def gain(names):
        return sum(rows[name]["impressions"] for name in names) / paced_logs.totals(live, names)[0]

    assert gain(free) == pytest.approx(1 / 0.3, rel=0.3) and 0.7 < gain(logged) <= 1
