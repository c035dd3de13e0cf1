"""benchmarks/faults.py runs many more of these."""

import pytest

from benchmarks.faults import run_trial
from streams.broker import JavaBroker


@pytest.mark.parametrize(
    ("seed", "faults"),
    [
        (1, ["kill pacing", "freeze pacing", "kill sink", "kill broker"]),
        (2, ["add and remove", "kill auction", "kill replayer", "kill all"]),
    ],
)
def test_a_replay_ends_as_simulate_does_whatever_breaks(java, tmp_path, seed, faults):
    with JavaBroker() as broker:
        streamed, expected, _ = run_trial(broker, tmp_path, faults, seed)
    assert streamed == expected
