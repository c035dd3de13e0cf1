"""Every speed and memory target, each beside its peer in the same run.

python -m benchmarks.speed                      all of it: about 20 minutes, 25 GB of disk
python -m benchmarks.speed engine files         some parts
python -m benchmarks.speed --searches 500000    a smaller day
"""

import argparse
import json
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.rows import HEADER, Row, elsewhere, market, run_adpace, run_python
from streams.processes.children import spawn, stop

PLAIN_MESSAGES = 60_000
READERS = {"parquet": "parquet.read_table", "csv": "csv.read_csv", "jsonl": "json.read_json"}


def engine(folder: Path, searches: int) -> Iterator[Row]:
    yield from elsewhere(_engine_rows, folder)


def _engine_rows(folder: Path) -> list[Row]:
    from benchmarks.speed.engine import measure

    return measure(folder)


def files(folder: Path, searches: int) -> Iterator[Row]:
    """Text is a smaller day, so that pyarrow's whole table and the file both fit in memory."""
    for suffix, reader in READERS.items():
        size, target = (searches, 3) if suffix == "parquet" else (searches * 2 // 5, 2)
        run = market(folder, size, suffix=suffix)
        script = f"import sys, pyarrow.{reader.split('.')[0]}; pyarrow.{reader}(sys.argv[1])"
        bare, ours = (
            run_python("-c", script, run[0], times=2),
            run_adpace("simulate", *run, times=2),
        )
        what = f"`simulate`, {size:,} searches from {suffix}"
        yield Row(what, ours.seconds, "pyarrow reading it", bare.seconds, "s", at_most=target)


def memory(folder: Path, searches: int) -> Iterator[Row]:
    large, small = (run_adpace("simulate", *market(folder, n)) for n in (searches, searches // 10))
    what = f"Peak memory, {searches:,} searches"
    yield Row(what, large.peak_mib, "A tenth of them", small.peak_mib, "MiB", at_most=1.5)


def stream(folder: Path, searches: int) -> Iterator[Row]:
    with _broker(folder) as kafka:
        topic = uuid.uuid4().hex
        elsewhere(_fill_topic, kafka, topic)
        each = run_python(
            "-m", "benchmarks.speed.plain_faust", "count", kafka, topic, PLAIN_MESSAGES, folder
        )
        plain = 1 / float(each.output)
        for wire, size, target in (("arrow", searches, 25), ("json", searches // 5, 5)):
            run = market(folder, size)
            ours = _same_as_simulate(
                run, run_adpace("stream", *run, "--kafka", kafka, "--wire", wire)
            )
            what = f"`stream`, {size:,} searches as {wire}"
            yield Row(what, size / ours, "A plain Faust agent", plain, "/s", at_least=target)

        # The plain agent has its topic filled beforehand. Here is a worker on the same terms.
        where = ["--kafka", kafka, "--topic", uuid.uuid4().hex]
        run_adpace("replay", run[0], *where, "--wire=json", "--partitions=1")
        ours = _same_as_simulate(run, run_adpace("worker", *run[1:], *where))
        yield Row("`worker` alone, on that json", size / ours, "The same", plain, "/s", at_least=5)


def round_trip(folder: Path, searches: int) -> Iterator[Row]:
    with _broker(folder) as kafka:
        elsewhere(_window_seconds, kafka)  # Warms the broker's compiler up, for both sides.
        topic = uuid.uuid4().hex
        bare = run_python(
            "-m", "benchmarks.speed.plain_faust", "pingpong", kafka, topic, 1440, folder
        )
        ours, theirs = elsewhere(_window_seconds, kafka) * 1000, float(bare.output) * 1000
        yield Row("A window of one search", ours, "A Faust ping-pong", theirs, "ms", at_most=3)


def campaigns(folder: Path, searches: int) -> Iterator[Row]:
    many, few = (market(folder, searches, count) for count in (100_000, 1_000))
    with _broker(folder) as kafka:
        digests = set()
        for command in (["simulate"], ["stream", "--kafka", kafka]):
            large, small = (run_adpace(*command, *run) for run in (many, few))
            digests.add(json.loads(large.output)["digest"])
            what = f"`{command[0]}`, 100,000 campaigns"
            yield Row(what, large.seconds, "1,000 campaigns", small.seconds, "s", at_most=5)
    if len(digests) > 1:
        sys.exit("stream and simulate differ")


def start_up(folder: Path, searches: int) -> Iterator[Row]:
    ours, bare = run_adpace("--help", times=5), run_python("-c", "import click", times=5)
    yield Row("`adpace --help`", ours.seconds * 1000, "Importing click", bare.seconds * 1000, "ms")


@contextmanager
def _broker(folder: Path) -> Iterator[str]:
    """With Kafka's default limit on a message's size."""
    with (folder / "broker").open("w+") as said:
        broker = spawn([sys.executable, "-m", "adpace", "broker"], stdout=said)
        try:
            while not (address := (folder / "broker").read_text().strip()):
                if broker.poll() is not None:
                    sys.exit("no broker")
                time.sleep(0.2)
            yield address
        finally:
            stop([broker])


def _same_as_simulate(run: list[Any], streamed: Any) -> float:
    if run_adpace("simulate", *run).output != streamed.output:
        sys.exit("stream and simulate differ")
    return float(streamed.seconds)


def _fill_topic(kafka: str, topic: str) -> None:
    from producers.kafka import topics
    from producers.kafka.cluster import Cluster
    from producers.log.json_texts import encode_messages
    from producers.market import Market

    topics.create(Cluster(kafka), {topic: topics.Layout()})
    producer, batches = Cluster(kafka).producer(), Market(PLAIN_MESSAGES, 1000).batches()
    for message in islice((m for batch in batches for m in encode_messages(batch)), PLAIN_MESSAGES):
        producer.send(topic, message)
    producer.close()


def _window_seconds(kafka: str) -> float:
    from adpace.config import configure
    from adpace.runs.stream import stream as run

    ad = {"campaign": "a", "bid": 1.0, "pctr": 0.1}
    log = [{"id": f"{n}", "ts": 1_772_409_600 + 60 * n, "candidates": [ad]} for n in range(1440)]
    times: list[float] = []
    observers = [lambda *_: times.append(time.perf_counter())]
    sheet = [{"campaign": "a", "budget": 1}]
    run(configure({"pacer": "adaptive"}), log, sheet, kafka=kafka, observers=observers)
    return (times[-1] - times[0]) / (len(times) - 1)


def main() -> None:
    parts = {
        f.__name__: f for f in (engine, files, memory, stream, round_trip, campaigns, start_up)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--searches", type=int, default=5_000_000)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the markets between runs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        for suffix in READERS:  # Compiles the kernels.
            run_adpace("simulate", *market(folder, 2_000, suffix=suffix))
        print(HEADER)
        for name in given.parts or parts:
            for row in parts[name](folder, given.searches):
                print(row, flush=True)


if __name__ == "__main__":
    main()
