"""Replays a log while things break, and checks that the summary still equals that of `simulate`.

python -m benchmarks.faults --faults 60 --seed 1
"""

import argparse
import json
import random
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import adpace
from producers.market import Market
from producers.writers import write_campaigns, write_log
from streams.agents.app import SESSION_SECONDS
from streams.broker import JavaBroker
from streams.processes.children import spawn, stop
from streams.topology import Topology

ROLES = ("auction", "pacing", "sink")
FAULTS = (
    *(f"kill {role}" for role in ROLES),
    *(f"freeze {role}" for role in ROLES),
    *("kill all", "add and remove", "kill broker", "kill replayer"),
)
_WINDOW_SECONDS = 300
_WINDOWS_A_SECOND = 4
_PATIENCE = 90
_DIRECT = build_opener(ProxyHandler({}))


class Trial:
    """One process for each role, so that a fault always hits the one that holds the partition."""

    def __init__(self, broker: JavaBroker, folder: Path, seed: int) -> None:
        self.broker, self.folder, self.drawn = broker, folder, random.Random(seed)
        self.topology = Topology(f"faults-{seed}")
        self.started: list[subprocess.Popen[bytes]] = []
        self.workers: dict[str, subprocess.Popen[bytes]] = {}
        self.searches = 0

    def adpace(self, *arguments: Any) -> subprocess.Popen[bytes]:
        shared = ["--kafka", self.broker.address, "--topic", self.topology.searches, "--json"]
        command = [sys.executable, "-m", "adpace", *map(str, arguments), *shared]
        name = self.folder / str(len(self.started))
        with open(f"{name}.out", "wb") as out, open(f"{name}.err", "wb") as errors:
            self.started.append(spawn(command, stdout=out, stderr=errors))
        return self.started[-1]

    def said(self, process: subprocess.Popen[bytes], stream: str) -> str:
        return (self.folder / f"{self.started.index(process)}.{stream}").read_text()

    def worker(self, *roles: str) -> subprocess.Popen[bytes]:
        sheet = ["--campaigns", self.folder / "campaigns.csv", "--pacer", "adaptive"]
        return self.adpace("worker", *sheet, *(f"--role={role}" for role in roles))

    def start_replayer(self, slowly: bool = True) -> None:
        speed = ["--speed", _WINDOW_SECONDS * _WINDOWS_A_SECOND] if slowly else []
        window = f"--set=window_seconds={_WINDOW_SECONDS}"
        log = self.folder / "searches.parquet"
        self.replayer = self.adpace("replay", log, window, "--partitions", 3, *speed)

    def poll(self) -> int:
        """The searches that the sink has counted. A process that ends by itself fails the trial."""
        for process in (*self.workers.values(), self.replayer):
            if process.poll() is not None:
                raise RuntimeError(f"a process ended early: {self.said(process, 'err')}")
        time.sleep(0.1)
        if page := re.search(r"Live page: (\S+)", self.said(self.workers["sink"], "err")):
            with suppress(HTTPError), _DIRECT.open(f"{page[1].rstrip('/')}/api/summary") as reply:
                self.searches = max(self.searches, json.load(reply).get("searches", 0))
        return self.searches

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.poll()

    def resumes(self) -> float:
        """Seconds until the sink counts new windows, beyond any that were already under way."""
        began = time.monotonic()
        self.pause(1)
        before = self.searches
        while self.poll() == before:
            if time.monotonic() > began + _PATIENCE:
                errors = [self.said(process, "err") for process in self.workers.values()]
                raise RuntimeError(f"no window has closed for {_PATIENCE} s: {errors}")
        return time.monotonic() - began

    def inflict(self, fault: str) -> float:
        self.pause(self.drawn.random())
        action, _, target = fault.partition(" ")
        if fault == "kill broker":
            self.broker.kill()
            self.broker.start()
        elif fault == "kill replayer":
            stop([self.replayer], 0)
            self.start_replayer()
        elif action == "kill":
            roles = ROLES if target == "all" else [target]
            stop([self.workers[role] for role in roles], 0)
            self.workers |= {role: self.worker(role) for role in roles}
        elif action == "freeze":
            return self.freeze(target)
        else:
            extra = self.worker()
            while "Working on" not in self.said(extra, "err"):
                self.pause(0.2)
            self.pause(3 + 2 * self.drawn.random())
            stop([extra])
        return self.resumes()

    def freeze(self, role: str) -> float:
        """Another takes over. The frozen one wakes, acts on what it knew, and then takes back."""
        frozen, self.workers[role] = self.workers[role], self.worker(role)
        frozen.send_signal(signal.SIGSTOP)
        seconds = self.resumes()
        self.pause(SESSION_SECONDS + 2 - seconds)
        frozen.send_signal(signal.SIGCONT)
        self.pause(3 + self.drawn.random())
        heir, self.workers[role] = self.workers[role], frozen
        stop([heir])
        self.resumes()
        return seconds

    def finish(self) -> dict[str, Any]:
        stop([self.replayer], 0)
        self.start_replayer(slowly=False)
        for process in (self.replayer, *self.workers.values()):
            if process.wait(600) != 0:
                raise RuntimeError(f"a process failed: {self.said(process, 'err')}")
        return json.loads(self.said(self.workers["sink"], "out"))

    def close(self) -> None:
        stop(self.started, 0)


def run_trial(
    broker: JavaBroker, folder: Path, faults: Sequence[str], seed: int
) -> tuple[dict[str, Any], dict[str, Any], dict[str, list[float]]]:
    """The summary through Kafka, that of `simulate`, and how long each fault stopped the work."""
    days = 1 + len(faults) * 25 * _WINDOWS_A_SECOND * _WINDOW_SECONDS // 86_400
    market = Market(8_000 * days, 40, seed, days)
    log, sheet = folder / "searches.parquet", folder / "campaigns.csv"
    write_log(market.batches(), log)
    write_campaigns(market.campaigns(), sheet)
    expected = adpace.simulate(log, sheet, pacer="adaptive", window_seconds=_WINDOW_SECONDS)
    stops = defaultdict(list)
    with closing(Trial(broker, folder, seed)) as trial:
        trial.start_replayer()
        trial.workers = {role: trial.worker(role) for role in ROLES}
        trial.resumes()
        for fault in faults:
            stops[fault].append(trial.inflict(fault))
            print(
                f"{fault}: {stops[fault][-1]:.1f} s, {trial.searches:,} searches", file=sys.stderr
            )
        return trial.finish(), expected.summary, stops


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    faults = [FAULTS[number % len(FAULTS)] for number in range(given.faults)]
    random.Random(given.seed).shuffle(faults)
    with JavaBroker() as broker, tempfile.TemporaryDirectory() as folder:
        streamed, expected, stops = run_trial(broker, Path(folder), faults, given.seed)
    print(
        "| Fault | Times | Seconds until windows close again: median | Longest |\n|---|---|---|---|"
    )
    for fault in (fault for fault in FAULTS if fault in stops):
        times = stops[fault]
        print(f"| {fault} | {len(times)} | {statistics.median(times):.1f} | {max(times):.1f} |")
    print(f"After {len(faults)} faults the summary equals that of simulate: {streamed == expected}")
    sys.exit(streamed != expected)


if __name__ == "__main__":
    main()
