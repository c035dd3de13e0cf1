"""A savepoint has what is left of a damaged run, and says what is not."""

import json

import pytest

from adpace.config import configure
from adpace.runs.restore import restore_run
from producers.kafka.cluster import Cluster
from streams.topology import Topology
from testbed.ledger.steering import Steering, money
from tests.streams.ledger.test_lost_state import altered, cut_short, damaged, emptied


def saved_again(kafka, topic, folder, faults):
    """Return what the savepoint warns of, and a run that is to be restored from it."""
    said = (
        damaged(kafka, topic, folder, faults).command("savepoint", "--out", folder / "out").stderr
    )
    run = Steering(kafka, topic, folder)
    run.where += ["--run", "next"]
    return said, run


@pytest.mark.parametrize(
    ("faults", "damage"),
    [
        ({"state": emptied}, "the duals start afresh"),
        ({"state": cut_short}, "had closed"),
        ({"changes": emptied}, "all campaigns are saved as halted"),
    ],
)
def test_the_spend_is_saved_from_what_is_left(kafka, topic, tmp_path, faults, damage):
    said, run = saved_again(kafka, topic, tmp_path, faults)
    assert damage in said
    assert damage in "".join(json.loads((tmp_path / "out/savepoint.json").read_text())["damage"])
    restore_run(
        Cluster(kafka), Topology(topic, "next"), configure(), None, tmp_path / "out", None, ()
    )
    assert money(run.ledger(), "north") == [(5, 0)]
    assert ("is halted" in run.command("campaign", "north").stderr) == ("changes" in faults)


def test_a_run_that_lost_its_state_and_some_journal_goes_on_from_the_input(kafka, topic, tmp_path):
    said, run = saved_again(kafka, topic, tmp_path, {"state": emptied, "journal": altered})
    assert "billed from what the input still holds" in said
    with run.worker("--restore", tmp_path / "out") as worker:
        worker.summary_when(lambda summary: summary["spend"] == 5)
    assert money(run.ledger(), "north") == [(5, 0)]
