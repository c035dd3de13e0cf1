"""Rules hold back for money and changes that no closed window has yet."""

import numpy as np
import pytest

from pacer.ledger.rows import LedgerRows
from pacer.model.events import CLICK, REFUND, Events
from streams.input.event_tally import Sorted
from streams.input.unread import CostSample
from streams.records.ledger import spend_rows
from streams.records.run import Unread
from streams.rules.holding_back import held_back
from tests.cases import MIDNIGHT, tally_of
from tests.streams.changes.test_change_log import GROUP, HOUR, LiveRun

SHEET = [*GROUP, {"campaign": "c", "budget": 100}, {"campaign": "d", "budget": 100}]


def allowed(run, billed=None, unread=()):
    later = run.change_log.engine(run.change_log.read, MIDNIGHT + 9 * HOUR)
    found = held_back(run.engine, later, run.position.state, billed or LedgerRows(), unread)
    return (found.budget_left / 10**6).tolist(), found.rules.throttle.tolist()


def test_money_that_is_billed_in_the_open_window_or_unread_comes_off_the_budget_left():
    run = LiveRun(sheet=SHEET, pacer="none")
    run.close(0, 0, 20)
    assert allowed(run) == ([24, 24, 80, 100], [1, 1, 1, 1])
    today = spend_rows(MIDNIGHT, np.array([0, 2, 9]), np.array([6, 40, 1]) * 10**6)
    yesterday = spend_rows(MIDNIGHT - 24 * HOUR, np.array([3]), np.array([10**8]))
    unread = [Unread(1, np.array([1, 2, 9]), np.array([3, 50, 1]) * 10**6)] * 2
    billed = LedgerRows.joined([yesterday, today])
    assert allowed(run, billed) == ([18, 18, 60, 100], [0.75, 0.75, 0.75, 1])
    assert allowed(run, billed, unread) == ([12, 12, 0, 100], [0.5, 0.5, 0, 1])


def test_a_pause_and_a_cut_hold_before_the_windows_reach_them_and_a_raise_does_not():
    run = LiveRun(sheet=SHEET, pacer="none")
    for change in ('"a", "paused": true', '"c", "budget": 25', '"d", "budget": 900'):
        run.write(b'{"campaign": %s}' % change.encode(), MIDNIGHT + 5 * HOUR)
    assert allowed(run) == ([24, 24, 25, 100], [0, 1, 0.25, 1])


def test_unread_records_cost_what_the_last_did_or_were_expected_to():
    kind, campaign = np.array([CLICK, CLICK, REFUND, CLICK]), np.array([0, 2, 2, -1])
    clicks = Events(kind, campaign, np.array([3.0, 1.0, 1.0, 50.0]))
    shown = tally_of({"expected_spend": 2}, {"expected_spend": 0.5})
    unread = CostSample(Sorted(shown, details=clicks), events=100).scaled_to(1000)
    assert unread.campaign.tolist() == [0, 1, 2]
    assert unread.cost / 10**6 == pytest.approx([30, 5, 10])
    assert len(CostSample().scaled_to(1000).campaign) == 0
