"""However events and changes arrive, the ledger equals the plain reference. No Kafka is needed."""

import json
import random
from types import SimpleNamespace

import numpy as np
import pytest

from pacer.ledger.ledger import Ledger
from pacer.ledger.money import MoneyEvents, ids_of
from pacer.ledger.rows import LedgerRows
from pacer.ledger.state import LedgerState
from pacer.model.events import KINDS
from pacer.model.plan import Plan
from pacer.policies.registry import built_in
from producers.kafka.codec import decode, encode
from streams.changes.change_log import ChangeLog
from streams.changes.messages import rows_json
from streams.records.run import Setup
from testbed.ledger.cases import as_campaign, as_sent, random_case, shuffled_batches
from testbed.ledger.reference import DAY, reference

SECOND = 10**6
START = 1_774_828_800  # 30 March 2026, so that a month ends on the way.
WINDOW = 3600


class KeptLedger:
    """A ledger with its journal and its final days, kept as the pacing agent keeps them."""

    def __init__(self, sheet, **settings):
        settings = {"mode": "steering", "window_seconds": WINDOW, "pacer": "none"} | settings
        rows = rows_json([*map(as_campaign, sheet)])
        setup = Setup(settings, {}, rows, "", Plan(), "", [0], START * SECOND, version=2)
        self.change_log, self.journal, self.final = ChangeLog(setup, built_in()), [], []
        self.rebuild(LedgerState(first_day=START * SECOND))

    def rebuild(self, state):
        change_log = self.change_log
        self.ledger = Ledger(
            change_log.settings, change_log.timeline(), decode(LedgerState, encode(state))
        )
        for events, days in self.journal:
            kept = days >= state.open_from
            self.ledger.reload(events.take(kept), days[kept])

    def change(self, change):
        value, log = json.dumps(as_sent(change)).encode(), self.change_log
        log.add(SimpleNamespace(offset=log.read, value=value, timestamp=change["at"] * 1000))
        assert not log.refused

    def post(self, events, until):
        if not self.ledger.follow(self.change_log.timeline()):
            self.rebuild(self.ledger.state)
        names = list(self.change_log.latest.rows)

        def column(read, kind=np.int64):
            return np.array([read(each) for each in events], kind)

        money = MoneyEvents.of(
            column(lambda each: KINDS.index(each["type"])),
            ids_of([each["id"] for each in events]),
            column(lambda each: each["ts"] * SECOND),
            column(lambda each: names.index(each["campaign"])),
            column(lambda each: each["price"] / 10**6, float),
        )
        posted = self.ledger.post(money, until * SECOND)
        self.journal.append((posted.journal, posted.journal_days))
        self.final.append(self.ledger.close(until * SECOND))
        return posted

    def rows(self):
        rows, names = (
            LedgerRows.joined([*self.final, self.ledger.state.rows]),
            [*self.change_log.latest.rows],
        )
        cells = (rows.spend, rows.overdelivery, rows.refunded, rows.clicks)
        return {
            (day // SECOND, names[number]): tuple(int(column[at]) for column in cells)
            for at, (day, number) in enumerate(zip(rows.day.tolist(), rows.campaign, strict=True))
        }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_any_order_with_repeats_restarts_and_late_changes(seed):
    drawn = random.Random(seed)
    case = random_case(drawn, START, START + 4 * DAY)
    expected = reference(case.sheet, case.reached, case.events, WINDOW, START)
    for _ in range(3):
        kept, changes = KeptLedger(case.sheet, settle_hours=240), list(case.changes)
        batches = shuffled_batches(drawn, case.events, 8)
        times = sorted(drawn.choices(range(START + WINDOW, START + 5 * DAY, WINDOW), k=8))
        for batch, until in zip(batches, times, strict=True):
            while changes and drawn.random() < 0.5:
                kept.change(changes.pop(0))
            kept.post(batch, until)
            if drawn.random() < 0.3:
                kept.rebuild(kept.ledger.state)
        for change in changes:
            kept.change(change)
        kept.post([], times[-1] + WINDOW)
        assert kept.rows() == expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_days_that_become_final_still_count_against_longer_budgets(seed):
    drawn = random.Random(seed)
    case = random_case(drawn, START, START + 6 * DAY, changes=14)
    kept, changes = KeptLedger(case.sheet, settle_hours=12), list(case.changes)
    step = 6 * WINDOW
    # Later money of the campaign that has ended would be for a day that is final.
    case.events = [e for e in case.events if e["campaign"] != "ending" or e["ts"] < START + DAY]
    due = [(each["ts"] + drawn.randrange(step), each) for each in case.events * 2]
    for until in range(START + step, START + 8 * DAY, step):
        while changes and changes[0]["at"] < until:
            kept.change(changes.pop(0))
        kept.post([each for at, each in due if until - step <= at < until], until)
        if drawn.random() < 0.2:
            kept.rebuild(kept.ledger.state)
    assert kept.rows() == reference(case.sheet, case.reached, case.events, WINDOW, START)
    assert (kept.ledger.remembered, len(kept.ledger.state.rows)) == (0, 0)


def click(name, hour, price, campaign="a", **more):
    event = {"type": "click", "id": name, "ts": START + hour * 3600, "campaign": campaign}
    return event | {"price": price * 10**6} | more


def test_of_copies_that_differ_exactly_one_counts():
    kept = KeptLedger([{"campaign": "a", "budget": 10**8}])
    posted = kept.post([click("x", 1, 3), click("x", 25, 5), click("x", 1, 7)], START + 2 * DAY)
    assert posted.repeats == 2
    assert [row[0] for row in kept.rows().values()] in ([3 * 10**6], [5 * 10**6], [7 * 10**6])


def test_an_average_budget_that_changes_has_its_spend_and_the_new_amount_for_each_day_left():
    kept = KeptLedger([{"campaign": "a", "budget": 10**7, "budget_type": "average"}])
    kept.change({"campaign": "a", "at": START + 3600, "budget": 6 * 10**6})
    kept.post([click("x", 0, 5), click("y", 3, 50), click("z", 25, 50)], START + 2 * DAY)
    # On 30 March: 5 so far, and 6 for each of two days. The day may still take twice the 10.
    assert [row[0] for row in kept.rows().values()] == [17 * 10**6, 0]


def test_a_new_campaign_shares_its_groups_budget_from_the_start():
    kept = KeptLedger([{"campaign": "a", "budget": 10**7, "budget_group": "g"}])
    kept.change({"campaign": "b", "at": START + 7200, "budget": 10**7, "budget_group": "g"})
    kept.post([click("x", 0, 30), click("y", 2, 10, "b")], START + DAY)
    assert [row[0] for row in kept.rows().values()] == [7_500_000, 2_500_000]
