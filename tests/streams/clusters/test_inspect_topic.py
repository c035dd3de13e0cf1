import json
import tomllib

import pytest
from click.testing import CliRunner

from adpace.cli import main
from producers.kafka.cluster import Cluster
from testbed.registry import serializers as wrote
from testbed.runs import make_topic, send
from tests.reading import T0


def inspect(*arguments, status=0):
    done = CliRunner().invoke(main, ["inspect", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done.stdout + done.stderr * (status != 0)


def own_event(n):
    return {
        "userId": f"u{n}",
        "meta": {"eventUuid": f"e{n}", "occurredAt": T0 // 1000 + n, "name": "tracker"},
        "action": ("AD_VIEWED", "adClick", "invalid-click")[n % 3],
        "ad": {"campaignName": "Spring", "campaignId": 7, "costMicros": "670000", "ctr": 0.1},
    }


def test_the_proposed_mapping_reads_the_topic(kafka, topic, tmp_path):
    make_topic(kafka, topic, 2)
    send(kafka, topic, [*map(own_event, range(30)), b"{"], partition=1)
    shown = inspect("--kafka", kafka, "--topic", topic)
    proposed = shown[shown.index("# Proposed") :]
    columns = {"type": "action", "campaign": "ad.campaignId", "ts": "meta.occurredAt"}
    columns |= {"id": "meta.eventUuid", "price": "ad.costMicros", "pctr": "ad.ctr"}
    types = {"impression": ["AD_VIEWED"], "click": ["adClick"], "refund": ["invalid-click"]}
    own = {topic: {"columns": columns, "money_unit": "micros"}}
    assert tomllib.loads(proposed) == {"mode": "steering", "input": {"types": types, "topics": own}}
    assert "0 good, 31 rejected" in shown

    (config := tmp_path / "adpace.toml").write_text(proposed)
    (sheet := tmp_path / "sheet.csv").write_text("campaign,budget\n8,1\n")
    again = ["--kafka", kafka, "--topic", topic, "--config", config, "--campaigns", sheet]
    found = json.loads(inspect(*again, "--json"))
    read = found["topics"][0]["as_set"]
    assert (found["proposal"], read["good"], read["rejected"]) == ({}, 30, 1)
    assert (read["ranges"]["price"], read["unknown_campaigns"]) == ([0.67, 0.67], ["7"])
    assert read["ignored"] == ["userId", "meta.name", "ad.campaignName"]


def test_searches_under_other_names_and_a_topic_of_one_type(kafka, topic):
    ad = {"cmp": "a", "maxBidCents": 80, "predictedCtr": 0.03, "sku": "x"}
    for name, message in {
        f"{topic}.requests": {"requestId": "r", "sentAt": T0, "q": "tea", "result": {"ads": [ad]}},
        f"{topic}.ad-clicks": {"id": 1, "ts": T0, "campaign": "a", "price": 1},
    }.items():
        make_topic(kafka, name, 1)
        send(kafka, name, [message])
    names = [f"{topic}.requests", f"{topic}.ad-clicks"]
    found = json.loads(inspect("--kafka", kafka, *(f"--topic={name}" for name in names), "--json"))
    assert [each["holds"] for each in found["topics"]] == ["searches", "events"]
    assert [each["as_proposed"]["good"] for each in found["topics"]] == [1, 1]
    assert found["topics"][0]["as_proposed"]["ranges"] == {"bid": [0.8, 0.8], "pctr": [0.03, 0.03]}
    assert found["proposal"]["input"]["topics"][names[1]] == {"type": "click"}


def test_each_format_is_counted(kafka, registry, topic, monkeypatch):
    monkeypatch.setenv("ADPACE_SCHEMA_REGISTRY", "")
    make_topic(kafka, topic, 1)
    event = wrote.events(3, T0)[2]
    send(kafka, topic, [wrote.serializer(registry, form, "Event")(event) for form in wrote.FORMATS])
    assert "give --schema-registry URL" in inspect("--kafka", kafka, "--topic", topic)
    shown = inspect("--kafka", kafka, "--topic", topic, "--schema-registry", registry)
    for words in ("1 Avro Event (schema", "1 Protobuf ads.Event (schema", "4 good", "4 click"):
        assert words in shown


def test_it_writes_nothing_even_where_topics_are_made_on_demand(strict, topic):
    def contents():
        with Cluster(strict.address).admin() as admin:
            return sorted(admin.list_topics()), len(admin.list_groups())

    make_topic(strict.address, topic, 1)
    assert "holds nothing" in inspect("--kafka", strict.address, "--topic", topic)
    send(strict.address, topic, [own_event(1)])
    before = contents()
    inspect("--kafka", strict.address, "--topic", topic)
    assert "has no topic" in inspect("--kafka", strict.address, "--topic", "missing", status=2)
    assert contents() == before


@pytest.mark.parametrize("arguments", [[], ["--topic=a"], ["log", "--topic=a"]])
def test_it_needs_a_log_or_a_topic(arguments):
    assert "Give either LOG, or --kafka" in inspect(*arguments, status=2)
