"""A replay through faults must end with the summary of `simulate`."""

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import adpace
from producers.market import Market
from producers.writers import write_campaigns, write_log
from streams.broker import JavaBroker
from streams.processes.children import stop
from testbed.faults.trial import Trial

_SPEED = 1200
"""Seconds of the log that are replayed in one."""
_SECONDS_A_FAULT = 25


class Replay(Trial):
    def __init__(self, broker: JavaBroker, folder: Path, seed: int, window_seconds: int) -> None:
        super().__init__(broker, folder, seed)
        self.window_seconds = window_seconds

    def start_replayer(self, slowly: bool = True) -> None:
        speed = ["--speed", _SPEED] if slowly else []
        window = f"--set=window_seconds={self.window_seconds}"
        log = self.folder / "searches.parquet"
        self.replayer = self.adpace("replay", log, window, "--partitions", 3, *speed)

    def restart_producer(self, slowly: bool = True) -> None:
        stop([self.replayer], 0)
        self.start_replayer(slowly)

    def check_producer(self) -> None:
        if self.replayer.poll() is not None:
            raise RuntimeError(f"the replayer ended early: {self.said(self.replayer, 'err')}")

    def finish(self) -> dict[str, Any]:
        self.restart_producer(slowly=False)
        for process in (self.replayer, *self.workers.values()):
            if process.wait(600) != 0:
                raise RuntimeError(f"a process failed: {self.said(process, 'err')}")
        return json.loads(self.said(self.workers["sink"], "out"))


def run_trial(
    broker: JavaBroker, folder: Path, faults: Sequence[str], seed: int, window_seconds: int = 300
) -> tuple[dict[str, Any], dict[str, Any], dict[str, list[float]]]:
    """The summary through Kafka, that of `simulate`, and how long each fault stopped the work."""
    days = 1 + len(faults) * _SECONDS_A_FAULT * _SPEED // 86_400
    market = Market(8_000 * days, 40, seed, days)
    log, sheet = folder / "searches.parquet", folder / "campaigns.csv"
    write_log(market.batches(), log)
    write_campaigns(market.campaigns(), sheet)
    expected = adpace.simulate(log, sheet, pacer="adaptive", window_seconds=window_seconds)
    with closing(Replay(broker, folder, seed, window_seconds)) as trial:
        trial.start_replayer()
        stops = trial.run(faults)
        return trial.finish(), expected.summary, stops
