"""What a release stored must open whole in this one."""

import json

import pytest

import adpace as api
from tests.runs import Process, adpace, records
from tests.stored import VERSIONS, load, restore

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


def test_a_replay_that_was_stopped_goes_on_from_its_tables(folder, kafka):
    restore(kafka, stored := load(folder / "replay.json.gz"))
    done = adpace("worker", "--kafka", kafka, "--topic=stored-replay", "--json")
    assert_holds(json.loads(done.stdout), summary_in(folder))
    windows = "stored-replay.adpace.main.windows"
    before = len(stored[windows]["partitions"][0])
    assert len(records(kafka, windows)) - before < before  # It did not start again.


def test_a_live_run_keeps_its_money_and_its_changed_campaigns(folder, kafka, tmp_path):
    restore(kafka, load(folder / "live.json.gz"))
    stored = json.loads((folder / "live-summary.json").read_text())
    with Process(tmp_path, "worker", "--kafka", kafka, "--topic=stored-live") as worker:
        summary = worker.summary_when(lambda summary: "south" in summary["campaigns"])
    assert summary["spend"] == 5
    assert_holds(summary, stored, but=("digest", "pacing_error", "weighted_pacing_error"))
