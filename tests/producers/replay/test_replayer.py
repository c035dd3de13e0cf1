from dataclasses import replace

import numpy as np
import pyarrow as pa

from adpace.config import configure
from adpace.inputs import load_log
from adpace.runs.planning import make_plan, schedule_of
from producers.replay.replayer import fingerprint

FIRST_RELEASE = "82e7d59f56d32b8748848424f760ac21d6eba2215a2981f2a191ea34c045ff3e"


def test_a_replays_fingerprint_is_the_one_that_the_first_release_stored(tmp_path, monkeypatch):
    log, config = tmp_path / "s.jsonl", configure()
    log.write_text(
        '{"id":"a","ts":"2026-03-02T10:00:00Z",'
        '"candidates":[{"campaign":"x","bid":1.5,"pctr":0.1}]}\n'
    )
    schedule = schedule_of(load_log([str(log)], config), config)
    plan = make_plan(config, None, schedule)
    monkeypatch.setattr(pa, "__version__", "21.0.0")
    assert fingerprint(schedule, plan, "arrow 2") == FIRST_RELEASE
    remembering = replace(plan, memory={"auto": {"key": np.arange(2)}})
    assert fingerprint(schedule, remembering, "arrow 2") != FIRST_RELEASE
