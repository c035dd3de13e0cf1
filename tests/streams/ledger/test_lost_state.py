"""State that Kafka has lost, cut short or altered is rebuilt, or stops the run. It is never zero.

Each case is a stored run of the latest format, restored with one fault.
"""

import base64
from copy import deepcopy

import pytest

from testbed.ledger.steering import Steering, money
from tests.stored import VERSIONS, load, renamed, restore


def emptied(records):
    return []


def cut_short(records):
    return records[:-1]


def without_the_middle(records):
    steps = [record for record in records if base64.b64decode(record[0]).startswith(b"step")]
    return [record for record in records if record is not steps[-2]]


def altered(records):
    *others, (key, value, headers) = records
    changed = bytearray(base64.b64decode(value))
    changed[-12] ^= 1
    return [*others, [key, base64.b64encode(changed).decode(), headers]]


def foreign(records):
    text = base64.b64encode(b"not ours").decode()
    return [*records, [text, text, []]]


def damaged(kafka, topic, folder, faults):
    dumped = deepcopy(renamed(load(VERSIONS[-1] / "live.json.gz"), topic))
    run = Steering(kafka, topic, folder)
    for part, fault in faults.items():
        partitions = dumped[run.part(part)]["partitions"]
        partitions[0] = fault(partitions[0])
    restore(kafka, dumped)
    return run


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (emptied, "has lost its records"),
        (cut_short, "had closed"),
        (without_the_middle, "has lost a step"),
        (altered, "is damaged"),
    ],
)
def test_the_ledger_is_not_shown_from_state_that_is_not_whole(kafka, topic, tmp_path, fault, said):
    run = damaged(kafka, topic, tmp_path, {"state": fault})
    assert said in run.command("ledger", status=1).stderr


@pytest.mark.parametrize(
    ("faults", "said"),
    [
        ({"state": emptied, "windows": emptied}, "has lost its records"),
        ({"journal": altered}, "gone or were altered"),
        ({"run": emptied}, "setup is gone"),
        ({"changes": emptied}, "Changes of campaigns are lost"),
    ],
)
def test_a_worker_stops_and_says_what_is_lost(kafka, topic, tmp_path, faults, said):
    run = damaged(kafka, topic, tmp_path, faults)
    if "run" in faults:  # It stops before any agent starts, so it needs no process of its own.
        stderr = run.command("worker", status=1).stderr
    else:
        with run.worker() as worker:
            worker.result(status=1)
            stderr = worker.stderr
    assert said in stderr
    assert "--run NAME" in stderr


def test_what_other_topics_still_hold_is_rebuilt_and_foreign_records_stop_nothing(
    kafka, topic, tmp_path
):
    faults = dict.fromkeys(("state", "journal", "ledger", "ticks", "tallies", "changes"), foreign)
    run = damaged(kafka, topic, tmp_path, faults | {"totals": emptied, "rules": emptied})
    run.send([{"type": "search"}])
    with run.worker() as worker:
        summary = worker.summary_when(lambda summary: summary["rejected"] == 2)
    assert (summary["spend"], money(run.ledger(), "north")) == (5, [(5, 0)])
