"""benchmarks/faults.py runs many more of these."""

from types import SimpleNamespace

import pytest

from streams.broker import JavaBroker
from testbed.faults import replay, steering


def test_a_replay_ends_as_simulate_does_whatever_breaks(java, tmp_path):
    faults = ["kill pacing", "freeze pacing", "kill sink", "kill broker"]
    faults += ["add and remove", "kill auction", "kill producer", "kill all"]
    with JavaBroker() as broker:
        streamed, expected, _ = replay.run_trial(broker, tmp_path, faults, 1, window_seconds=1200)
    assert streamed == expected


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        (1, ["kill pacing", "kill producer"]),
        (2, ["freeze pacing"]),
        (3, ["move to another broker"]),
    ],
)
def test_a_ledger_equals_the_reference_whatever_breaks(kafka, tmp_path, seed, faults):
    found, expected, _ = steering.run_trial(SimpleNamespace(address=kafka), tmp_path, faults, seed)
    assert found == expected
    assert len(found) > 10
