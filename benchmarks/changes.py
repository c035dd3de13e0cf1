"""The CPU time of one steering window, with a long history of changes and with none.

    python -m benchmarks.changes [--campaigns 20000] [--changes 2000000] [--monthly 0.01]
    python -m benchmarks.changes --sync --campaigns 100000

Each campaign gets a new budget and a click every hour, as real messages and money events. Then both
runs take the same one-minute windows in turn, each with its share of an hour's changes, and with
clicks. A window is the pacing agent's work but for Kafka's: reading the changes, billing, pacing,
and encoding the step and the rules. Snapshots are timed apart, and shared out over the windows.
"""

import argparse
import statistics
import tempfile
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil

from adpace.config import configure
from adpace.inputs import load_campaigns
from pacer.engine.campaign_changes import carry_over
from pacer.ledger.ledger import Ledger
from pacer.ledger.money import MoneyEvents, ids_of
from pacer.ledger.state import LedgerState
from pacer.model.campaigns import Campaign
from pacer.model.events import CLICK
from pacer.model.plan import Plan
from pacer.model.tally import Tally
from pacer.policies.registry import built_in
from pacer.units import SECOND
from producers.kafka.codec import encode
from streams.changes.change_log import ChangeLog
from streams.changes.messages import no_garbage_collection, rows_json, sync_messages
from streams.records.run import Setup
from streams.rules.publisher import RuleRecords

NOW = 1_775_160_000 * SECOND  # 20:00, so that most of a day's stretches are behind it.
MINUTE, HOUR = 60 * SECOND, 3600 * SECOND


class Run:
    def __init__(self, campaigns: int, monthly: float, hours: int, changing: bool) -> None:
        self.campaigns, self.drawn, self.clicks = campaigns, np.random.default_rng(1), 0
        types = ["monthly" if at < monthly * campaigns else "daily" for at in range(campaigns)]
        rows = [Campaign(campaign=f"c{n}", budget=100, budget_type=t) for n, t in enumerate(types)]
        settings = {"mode": "steering", "pacer": "auto", "auto_revision": 2}
        start = NOW - hours * HOUR
        setup = Setup(settings, {}, rows_json(rows), "", Plan(), "", [0], start, version=2)
        self.log = log = ChangeLog(setup, built_in())
        first_day = log.settings.calendar.day_of(start).start
        self.ledger = Ledger(log.settings, log.timeline(), LedgerState(first_day=first_day))
        for hour in range(start, NOW, HOUR):
            if changing:
                self.change(np.arange(campaigns), hour)
            self.bill(np.arange(campaigns), hour + HOUR)
        self.engine, self.rules = log.engine(log.read, NOW), RuleRecords()
        self.state = self.engine.start(NOW)

    def change(self, numbers: np.ndarray, stamp: int) -> None:
        budgets = self.drawn.integers(5_000, 20_000, len(numbers)) / 100
        for number, budget in zip(numbers.tolist(), budgets.tolist(), strict=True):
            value = b'{"campaign":"c%d","budget":%.2f}' % (number, budget)
            self.log.add(
                SimpleNamespace(offset=self.log.read, value=value, timestamp=stamp // 1000)
            )

    def bill(self, numbers: np.ndarray, until: int):
        ids = ids_of([str(self.clicks + at) for at in range(len(numbers))])
        self.clicks += len(numbers)
        ones = np.ones(len(numbers), np.int64)
        events = MoneyEvents.of(ones * CLICK, ids, ones * (until - SECOND), numbers, ones * 0.5)
        assert self.ledger.follow(self.log.timeline())
        posted = self.ledger.post(events, until)
        self.ledger.close(until)
        return posted

    def window(self, number: int, clicks: int) -> float:
        began, (start, end) = time.process_time(), self.state.bounds
        self.change(np.arange(number % 60, self.campaigns, 60), start)
        clicked = np.random.default_rng(number).integers(self.campaigns, size=clicks)
        posted = self.bill(clicked, end)
        today = posted.postings.take(posted.postings.day == self.state.day.start)
        state, closed = self.engine.close_window(self.state, Tally(), today)
        before, self.engine = self.engine, self.log.engine(self.log.read, end)
        self.state = carry_over(state, before, self.engine)
        encode(closed), encode(replace(posted, postings=today))
        self.rules.of(self.engine, self.state)
        assert not self.log.refused
        return time.process_time() - began

    def snapshot_share(self) -> float:
        """Seconds for each window, if a snapshot is taken whenever one is due."""
        began = time.process_time()
        encode(self.log.snapshot())
        seconds, windows = time.process_time() - began, 0
        while not self.log.snapshot_is_due:
            self.log.unsaved += 2 * (self.campaigns // 60)  # The message, and its row.
            windows += 1
        return seconds / windows


def sync(campaigns: int) -> None:
    """Print the CPU time of each step of a sync that changes every budget, but for Kafka's."""
    run, began = Run(campaigns, 0, 0, False), 0.0
    run.rules.of(run.engine, run.state)

    def lap(step: str) -> None:
        nonlocal began
        print(f"| {step} | {time.process_time() - began:.1f} s |")
        began = time.process_time()

    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file, no_garbage_collection():
        file.write("campaign,budget\n" + "".join(f"c{n},200\n" for n in range(campaigns)))
        file.flush()
        began, sheet = time.process_time(), load_campaigns(file.name, configure())
        ChangeLog(run.log.setup, built_in()).latest.edits_for(sheet)
        messages = sync_messages(sheet)
    print("| Step | CPU |\n|---|---|")
    lap("The command reads the run and the sheet, and checks it")
    for value in messages:
        run.log.add(SimpleNamespace(offset=run.log.read, value=value, timestamp=NOW // 1000))
    lap("A worker checks and enters it")
    run.window(0, 0)
    lap("It closes the window, and encodes all the rules")
    assert np.median(run.engine.campaigns.budget) == 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--campaigns", type=int, default=20_000)
    parser.add_argument("--changes", type=int, default=2_000_000)
    parser.add_argument("--clicks", type=int, default=5_000, help="In each window.")
    parser.add_argument("--monthly", type=float, default=0, help="The share of monthly budgets.")
    parser.add_argument("--sync", action="store_true", help="Time a sync instead.")
    given = parser.parse_args()
    if given.sync:
        sync(given.campaigns)
        return
    hours, runs, sizes = given.changes // given.campaigns, [], []
    for changing in (False, True):
        runs.append(Run(given.campaigns, given.monthly, hours, changing))
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    turns = [[run.window(number, given.clicks) for run in runs] for number in range(16)][1:]
    print("| Earlier changes | A window | Its share of snapshots | In all |\n|---|---|---|---|")
    totals = []
    for run, count, seconds in zip(runs, (0, given.changes), zip(*turns, strict=True), strict=True):
        window, share = statistics.median(seconds), run.snapshot_share()
        totals.append((window, window + share))
        print(f"| {count:,} | {window:.3f} s | {share:.3f} s | {window + share:.3f} s |")
    windows, whole = np.divide(totals[1], totals[0])
    print(f"Ratio: {windows:.2f}, and {whole:.2f} in all.")
    print(f"The run with the changes takes {sizes[1] - sizes[0]:.0f} MiB.")


if __name__ == "__main__":
    main()
