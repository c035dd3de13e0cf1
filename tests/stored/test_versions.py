"""What a release stored must open whole in this one."""

import json

import pytest

import adpace as api
from testbed.ledger.steering import Steering, money
from testbed.runs import adpace, eventually, records
from tests.stored import VERSIONS, load, renamed, restore

pytestmark = pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)


def assert_holds(summary, stored, but=()):
    """A later release may add figures, but keeps those that were there."""
    for key in stored.keys() - {"format_version", *but}:
        if isinstance(stored[key], dict):
            assert_holds(summary[key], stored[key], but)
        else:
            assert summary[key] == stored[key], key


def summary_in(folder):
    return json.loads((folder / "run" / "summary.json").read_text())


def test_a_run_folder_opens_with_its_tables(folder):
    result = api.load(folder / "run")
    assert_holds(result, summary_in(folder))
    for table in ("campaigns", "windows", "campaign_windows"):
        assert result.to_pandas(table)["spend"].sum() == pytest.approx(result["spend"])


def test_its_settings_give_the_same_run_again(folder):
    log, sheet = folder / "searches.parquet", folder / "campaigns.csv"
    result = api.simulate(log, sheet, config=folder / "run" / "settings.toml")
    assert_holds(result, summary_in(folder))


def test_a_replay_that_was_stopped_goes_on_from_its_tables(folder, kafka, topic):
    restore(kafka, stored := renamed(load(folder / "replay.json.gz"), topic))
    done = adpace("worker", "--kafka", kafka, "--topic", topic, "--json")
    assert_holds(json.loads(done.stdout), summary_in(folder))
    windows = f"{topic}.adpace.main.windows"
    before = len(stored[windows]["partitions"][0])
    assert len(records(kafka, windows)) - before < before  # It did not start again.


def test_a_live_run_keeps_its_money_its_changes_its_ids_and_its_rules(
    folder, kafka, topic, tmp_path
):
    restore(kafka, dumped := renamed(load(folder / "live.json.gz"), topic))
    stored = json.loads((folder / "live-summary.json").read_text())
    run, sent = Steering(kafka, topic, tmp_path), records(kafka, topic)
    before = len(dumped[run.part("rules")]["partitions"][0])
    run.send([json.loads(sent[1].value)])  # A click that the release has billed.
    # Version 1 passed over budget_type, so its runs must outlive a sheet that is now refused.
    unread = "total" if folder.name == "v1" else "daily"
    (sheet := tmp_path / "sheet.csv").write_text(
        f"campaign,budget,budget_type\nnorth,1000,{unread}\n"
    )
    with run.worker("--campaigns", sheet) as worker:
        summary = worker.summary_when(lambda summary: summary["duplicates"] == 1)
        eventually(lambda: len(records(kafka, run.part("rules"))) > before)
        assert ("goes on with its stored campaigns" in worker.stderr) == (folder.name == "v1")
    assert summary["spend"] == 5
    changing = ("digest", "pacing_error", "weighted_pacing_error", "duplicates")
    assert_holds(summary, stored, but=changing)
    assert money(run.ledger(), "north", "budget", "spend", "clicks") == [(1000, 5, 20)]

    rules = [json.loads(each.value) for each in records(kafka, run.part("rules"))]
    last = {rule["campaign"]: rule for rule in rules[:before]}
    again = {rule["campaign"]: rule for rule in rules[before : before + len(last)]}
    assert "north" in last
    assert again.keys() == last.keys()
    for name, rule in again.items():
        assert_holds(rule, last[name], but=["window_start"])
    assert rules[-1]["format_version"] == 1
