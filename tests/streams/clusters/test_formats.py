"""Whole runs on what the official serializers wrote, in each format and over several topics."""

import re
import time
from urllib.request import ProxyHandler, build_opener

from testbed.ledger.steering import HOUR, Steering, window_start
from testbed.registry import proxy_of
from testbed.registry import serializers as wrote
from testbed.registry.serializers import serializer
from testbed.runs import eventually, make_topic, records, send

SHEET = "campaign,budget\n" + "".join(f"c{n},{2 + 4 * n}\n" for n in range(5))
FORMS = ("JSON", "Avro", "Protobuf")


def runs(kafka, topic, folder):
    """One for each format, and one for three topics. All are half an hour from a window's end."""
    made = {}
    for name in (*FORMS, "split"):
        (folder / name).mkdir()
        made[name] = Steering(kafka, f"{topic}.{name}", folder / name, SHEET)
        made[name].reset = made["JSON"].reset - HOUR // 2 * (name == "JSON")
    return made


def spread(rows, start):
    """Over three windows."""
    return [row | {"ts": (start + 23 * n) * 10**6 + n} for n, row in enumerate(rows)]


def fill(run, messages, topic=None):
    if topic:
        make_topic(run.kafka, topic, 2)
    for partition in range(2):
        send(run.kafka, topic or run.topic, messages[partition::2], partition)


def caught_up(worker):
    eventually(lambda: window_start(worker) > time.time() - HOUR, 120)
    return worker.get("/api/summary")


def test_one_set_of_searches_gives_one_digest(kafka, registry, topic, tmp_path):
    every = runs(kafka, topic, tmp_path)
    searches = spread(wrote.searches(400, 0), every["JSON"].reset + 8 * HOUR)
    for form in FORMS:
        fill(every[form], [*map(serializer(registry, form, "Search"), searches)])
    split, mixed = every["split"], [serializer(registry, it, "Search") for it in wrote.FORMATS]
    fill(split, [mixed[n % 4](search) for n, search in enumerate(searches[::3])])
    fill(split, [*map(mixed[2], searches[1::3])], f"{topic}-b")
    renamed = [{"ads": s["candidates"], **s, "candidates": None} for s in searches[2::3]]
    fill(split, renamed, f"{topic}-c")
    more = [f"--topic={topic}-b", f"--topic={topic}-c"]
    more.append(f"--set=input.topics.{topic}-c.columns.candidates=ads")

    settings = {"mode": "shadow", "window_seconds": HOUR, "pacer": "adaptive"}
    summaries = []
    for run in every.values():
        with run.begin("--schema-registry", registry, *more * (run is split), **settings) as worker:
            summaries.append(caught_up(worker))
    first, *others = summaries
    assert (first["searches"], first["late"], first["rejected"]) == (400, 0, 0)
    assert first["spend"] > 0 and first["digest"]
    assert others == [first] * 3


def test_one_set_of_events_gives_one_ledger_though_the_registry_is_unreachable(
    kafka, registry, topic, tmp_path
):
    every = runs(kafka, topic, tmp_path)
    events = spread(wrote.events(420, 0), every["JSON"].reset + 8 * HOUR)
    events = [  # A refund takes back the click before it.
        events[n - 1] | {"type": "REFUND"} if event["type"] == "REFUND" and n % 2 else event
        for n, event in enumerate(events)
        if event["type"] != "REFUND" or n % 2
    ]
    for form in FORMS:
        fill(every[form], [*map(serializer(registry, form, "Event"), events)])
    split, of = every["split"], lambda *kinds: [it for it in events if it["type"] in kinds]
    fill(split, [*map(serializer(registry, "JSON Schema", "Event"), of("SEARCH", "IMPRESSION"))])
    own = [
        {"id": it["id"], "timestamp": it["ts"], "ad": {"line": it["campaign"], "cost": str(price)}}
        for it in of("CLICK")
        for price in [it["price"]]
    ]
    fill(split, own, f"{topic}-clicks")
    refunds = [it | {"type": "Invalid"} for it in of("REFUND")]
    fill(split, [*refunds, b"\0\0\x7f\0\0 no such schema"], f"{topic}-refunds")
    (config := tmp_path / "adpace.toml").write_text(
        f'[input.types]\nrefund = "invalid"\n[input.topics.{topic}-clicks]\ntype = "click"\n'
        'columns = {campaign = "ad.line", price = "ad.cost"}'
    )
    more = [f"--topic={topic}-clicks", f"--topic={topic}-refunds", "--config", config]

    summaries = []
    for run in (every[form] for form in FORMS):
        with run.begin("--schema-registry", registry, window_seconds=HOUR) as worker:
            summaries.append(caught_up(worker))
    with proxy_of(registry) as proxy:
        proxy.unreachable = True
        with split.begin("--schema-registry", proxy.url, *more, window_seconds=HOUR) as worker:
            eventually(lambda: "The run waits for it" in worker.stderr)
            proxy.unreachable = False
            summaries.append(caught_up(worker))
    assert [each["rejected"] for each in summaries] == [0, 0, 0, 1]
    [letter] = records(kafka, split.part("dead-letters"))
    assert b"does not know schema 8323072" in dict(letter.headers)["reason"]
    first, *others = (run.ledger()["rows"] for run in every.values())
    assert others == [first] * 3
    kept = sum(it["price"] for it in of("CLICK")) - sum(it["price"] for it in refunds)
    assert abs(sum(row["spend"] + row["overdelivery"] for row in first) - kept) < 1e-6
    assert any(row["overdelivery"] for row in first)


def test_a_running_worker_waits_for_the_registry_and_a_restart_lowers_no_counter(
    kafka, registry, topic, tmp_path
):
    run, write = Steering(kafka, topic, tmp_path, SHEET), serializer(registry, "Avro", "Event")
    click = {"type": "CLICK", "campaign": "c4", "price": 0.5}
    run.send([click | {"id": n, "ts": run.now - 30 + n} for n in range(30)])

    def warnings():
        return [each["kind"] for each in (worker.get("/healthz") or {}).get("warnings", ())]

    def clicks():
        assert worker.process.poll() is None, worker.stderr
        if page := re.search(r"Live page: (\S+)", worker.stderr):
            with build_opener(ProxyHandler({})).open(page[1].rstrip("/") + "/metrics") as reply:
                return re.findall(rb"^adpace_clicks_total (\S+)", reply.read(), re.M)
        return None

    with proxy_of(registry) as proxy:
        proxy.unreachable = True
        with run.begin("--schema-registry", proxy.url) as worker:
            worker.summary_when(lambda summary: summary["clicks"] == 30)
            send(kafka, topic, [write(click | {"id": "avro", "ts": int(time.time()) * 10**6})])
            eventually(lambda: "registry_away" in warnings())
            assert "registry_login_refused" not in warnings()
            proxy.authorization, proxy.unreachable = "Bearer other", False
            eventually(lambda: "registry_login_refused" in warnings())
            assert "registry_away" not in warnings()
            assert re.search(r"cannot log in to the schema registry .*HTTP 401", worker.stderr)
            proxy.authorization = None
            summary = worker.summary_when(lambda summary: summary["clicks"] == 31)
            assert (summary["late"], summary["rejected"]) == (0, 0)
            eventually(lambda: not {"registry_away", "registry_login_refused"} & set(warnings()))
    with run.worker("--role=sink") as worker:
        while not (first_shown := clicks()):
            time.sleep(0.005)
    assert first_shown == [b"31.0"]
