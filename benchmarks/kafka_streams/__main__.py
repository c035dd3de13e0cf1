import tempfile
import time
from argparse import ArgumentParser
from contextlib import ExitStack
from pathlib import Path

from benchmarks.kafka_streams.backlogs import Backlog
from benchmarks.kafka_streams.readers import Reading, bare_fetch, kafka_streams, worker
from streams.broker import JavaBroker
from testbed.registry import apicurio

FORMS = ("JSON", "Avro", "Protobuf")
WINDOWS = {"Search": 15, "Event": 30}
SHORT_WINDOWS = {"Search": 4, "Event": 6}
TITLES = {"Search": "Searches", "Event": "Steering events"}


def speed(kafka: str, registry: str, folder: Path, end: int) -> None:
    print("| Backlog | Reader | Messages/s | Times Kafka Streams | CPU µs a message |")
    print("|---|---|---|---|---|")
    for kind, windows in WINDOWS.items():
        backlogs = {form: Backlog(kind, form, windows) for form in FORMS}
        for backlog in backlogs.values():
            backlog.fill(kafka, registry, end)
        found: dict[str, Reading] = {
            "A bare fetch of the JSON": bare_fetch(kafka, backlogs["JSON"]),
            "Kafka Streams, JSON": (peer := kafka_streams(kafka, backlogs["JSON"], folder)),
        }
        for form, backlog in backlogs.items():
            found[f"`adpace worker`, {form}"] = worker(kafka, registry, backlog, folder)
        for name, each in found.items():
            cells = f"{each.rate:,.0f} | {each.rate / peer.rate:.2f}"
            cpu = each.cpu_seconds / each.messages * 1e6
            print(f"| {TITLES[kind]} | {name} | {cells} | {cpu:.2f} |", flush=True)
        if len({each.result for each in found.values()} - {""}) != 1:
            raise SystemExit(f"The formats gave different results: {found}")


def memory(kafka: str, registry: str, folder: Path, end: int) -> None:
    print("| Backlog | Messages | Peak MiB |\n|---|---|---|")
    for kind, windows in SHORT_WINDOWS.items():
        for backlog in (Backlog(kind, "JSON", windows), Backlog(kind, "JSON", 10 * windows)):
            backlog.fill(kafka, registry, end)
            peak = worker(kafka, registry, backlog, folder).peak_mib
            print(f"| {TITLES[kind]} | {backlog.messages:,} | {peak:,.0f} |", flush=True)


def main() -> None:
    parts = {"speed": speed, "memory": memory}
    parser = ArgumentParser()
    parser.add_argument("parts", nargs="*", help="speed or memory; both by default")
    parser.add_argument("--kafka", help="a broker that keeps the backlogs between runs")
    parser.add_argument("--schema-registry", help="the registry that goes with it")
    given = parser.parse_args()
    with ExitStack() as stack:
        kafka = given.kafka or stack.enter_context(JavaBroker()).address
        registry = given.schema_registry or stack.enter_context(apicurio())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # Yesterday's noon, so that no backlog runs into the end of a day.
        end = (int(time.time()) // 86_400 - 1) * 86_400 + 43_200
        for part in given.parts or parts:
            parts[part](kafka, registry, folder, end)


if __name__ == "__main__":
    main()
