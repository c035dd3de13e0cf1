"""Three workers on one run, and the faults that befall them."""

import json
import random
import re
import signal
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from producers.kafka.access.tuning import SESSION_SECONDS
from streams.broker import JavaBroker
from streams.processes.children import spawn, stop
from streams.topology import Topology

ROLES = ("auction", "pacing", "sink")
FAULTS = (
    *(f"kill {role}" for role in ROLES),
    *(f"freeze {role}" for role in ROLES),
    *("kill all", "add and remove", "kill broker", "kill producer"),
)
_PATIENCE = 90
_DIRECT = build_opener(ProxyHandler({}))


class Trial:
    """One process for each role, so that a fault always hits the one that holds the partition."""

    flags: Sequence[str] = ()

    def __init__(self, broker: JavaBroker, folder: Path, seed: int) -> None:
        self.broker, self.folder, self.drawn = broker, folder, random.Random(seed)
        self.topology = Topology(f"{type(self).__name__}-{seed}")
        self.started: list[subprocess.Popen[bytes]] = []
        self.workers: dict[str, subprocess.Popen[bytes]] = {}
        self.health: dict[str, Any] = {}
        self.windows = 0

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
        return self.adpace("worker", *sheet, *self.flags, *(f"--role={role}" for role in roles))

    def restart_producer(self) -> None:
        raise NotImplementedError

    def check_producer(self) -> None:
        """Called ten times a second."""
        raise NotImplementedError

    def run(self, faults: Sequence[str]) -> dict[str, list[float]]:
        """How long each fault stopped the work."""
        self.workers, stops = {role: self.worker(role) for role in ROLES}, defaultdict(list)
        self.resumes()
        for number, fault in enumerate(faults, 1):
            stops[fault].append(self.inflict(fault))
            print(f"{number}. {fault}: {stops[fault][-1]:.1f} s", file=sys.stderr)
        return stops

    def poll(self) -> int:
        """The windows that the sink has counted. A process that ends by itself fails the trial."""
        self.check_producer()
        for process in self.workers.values():
            if process.poll() is not None:
                raise RuntimeError(f"a process ended early: {self.said(process, 'err')}")
        time.sleep(0.1)
        if page := re.search(r"Live page: (\S+)", self.said(self.workers["sink"], "err")):
            with suppress(HTTPError), _DIRECT.open(f"{page[1].rstrip('/')}/healthz") as reply:
                self.health = json.load(reply)
                self.windows = max(self.windows, self.health.get("windows", 0))
        return self.windows

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.poll()

    def resumes(self) -> float:
        """Seconds until the sink counts new windows, beyond any that were already under way."""
        began = time.monotonic()
        self.pause(1)
        before = self.windows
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
        elif fault == "kill producer":
            self.restart_producer()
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

    def close(self) -> None:
        stop(self.started, 0)
