"""The client on a real rules topic."""

import json
import time
from datetime import UTC, datetime

import adpace
from testbed.runs import eventually, make_topic, send
from tests.adpace.client.test_vectors import DEFAULTS


def record(seconds, **fields):
    until = datetime.fromtimestamp(time.time() + seconds, UTC).isoformat()
    return json.dumps(DEFAULTS | {"valid_until": until} | fields).encode()


def test_it_may_start_before_the_run_and_outlives_bad_records(kafka, topic, caplog):
    with adpace.RulesClient(kafka, topic, "blue") as client:
        assert not client.wait(0.2)
        assert client.score("north", 2, 0.5) == 0
        make_topic(kafka, rules := f"{topic}.adpace.blue.rules", 1)
        bad = [b"{", None, b"[]", record(600, multiplier="high")]
        send(kafka, rules, [record(600, multiplier=0.5), *bad, record(600, campaign="south")])
        assert client.wait(60)
        eventually(lambda: client.rule("south"))
        assert client.score("north", 2, 0.5) == 0.5
        assert caplog.text.count("skipped record") == len(bad)

        send(kafka, rules, [record(-1)])
        eventually(lambda: client.score("north", 2, 0.5) == 0)

    with adpace.RulesClient(kafka, topic, "blue") as later:
        assert later.wait(60)
        assert [later.score(name, 2, 0.5) for name in ("north", "south")] == [0, 1]
