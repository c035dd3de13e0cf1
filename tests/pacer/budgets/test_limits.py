"""No day, month, total or group limit is passed, and nothing below one goes unbilled."""

from calendar import monthrange
from collections import defaultdict
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.budgets.limits import split
from tests.pacer.budgets.running import Running, at
from tests.pacer.strategies import some

NAMES, END = "abcd", at("2030-01-01")
KINDS, AMOUNTS = some("daily", "total", "monthly", "average"), some(0, 1, 7.5, 40, 300)
# Each starts a few days before a month's end, with a clock change near. Lord Howe's is of 30 min.
PLACES = some(
    ("Europe/London", "2026-03-27T09:00"),
    ("America/New_York", "2026-10-29T00:00"),
    ("Australia/Lord_Howe", "2026-09-29T20:00"),
    ("America/Havana", "2026-10-30T05:00"),
    ("UTC", "2028-02-26T00:00"),
)
CHANGES = st.one_of(
    st.fixed_dictionaries({"budget": AMOUNTS}),
    st.fixed_dictionaries({"budget_type": KINDS}, optional={"budget": AMOUNTS}),
    st.fixed_dictionaries({"budget_group": some(None, "g", "h")}),
    st.fixed_dictionaries({"paused": st.booleans()}),
    st.fixed_dictionaries({"schedule": some(None, "Mon-Fri 09:00-17:00", "Sun 01:00-03:00")}),
)
WINDOWS = st.tuples(
    st.lists(some(0, 0, 0.3, 2, 11, 90), min_size=4, max_size=4),
    st.lists(st.tuples(some(*NAMES), CHANGES), max_size=1),
)


class Books:
    """The rules of docs/reference/budgets.md, kept by date with no help from the engine."""

    def __init__(self, run):
        self._run, self._billed = run, defaultdict(int)
        self._first_month = self.today.replace(day=1)
        self._highest, self._month_limit = {}, {}

    @property
    def today(self):
        return self._date(self._run.state.bounds[0])

    def _date(self, ts):
        settings = self._run.settings
        local = datetime.fromtimestamp(ts / 1e6, ZoneInfo(settings.timezone)).replace(tzinfo=None)
        return (local - timedelta(minutes=settings.reset_minute)).date()

    def budgets(self):
        budgets = defaultdict(list)
        for row in self._run.rows.values():
            budgets[row.budget_group or row.campaign].append(row)
        return budgets

    def spent(self, rows, period):
        today, month = self.today, self.today.replace(day=1)
        since = {"day": today, "month": month, "total": today.min}[period]
        before = period == "total" or (period == "month" and month == self._first_month)
        return sum(
            round(row.spent_before * 1e6) * before
            + sum(v for (k, on), v in self._billed.items() if k == row.campaign and on >= since)
            for row in rows
        )

    def room(self, name, rows):
        kind, amount = rows[0].budget_type, round(rows[0].budget * 1e6)
        if kind != "average":
            period = {"daily": "day", "monthly": "month", "total": "total"}[kind]
            return max(amount - self.spent(rows, period), 0)
        day = 2 * max(amount, self._highest.get((name, self.today), 0))
        month = self._month_limit.get((name, self.today.month), amount * 304 // 10)
        return max(min(day - self.spent(rows, "day"), month - self.spent(rows, "month")), 0)

    def change(self, campaign, fields):
        before = {name: rows[0] for name, rows in self.budgets().items()}
        self._run.change(campaign, **fields)
        today, opening = self.today, self._run.state.window == 0
        for name, rows in self.budgets().items():
            old, new = before.get(name), rows[0]
            was = old is not None and old.budget_type == new.budget_type == "average"
            highest = (
                max(self._highest.get((name, today), 0), round(old.budget * 1e6)) if was else 0
            )
            self._highest[name, today] = 0 if opening else highest
            if was and old.budget == new.budget:
                continue
            self._month_limit.pop((name, today.month), None)
            if not (opening and today.day == 1):
                days = monthrange(today.year, today.month)[1] - today.day + 1
                limit = self.spent(rows, "month") + days * round(new.budget * 1e6)
                self._month_limit[name, today.month] = limit

    def close(self, costs):
        rooms = {name: (rows, self.room(name, rows)) for name, rows in self.budgets().items()}
        bidding = dict(zip(NAMES, self._run.engine.rules(self._run.state).throttle, strict=True))
        today, cost = self.today, dict(zip(NAMES, costs, strict=True))
        billed = dict(zip(NAMES, self._run.close(*costs), strict=True))
        for rows, room in rooms.values():
            names = [row.campaign for row in rows]
            wanted = sum(round(cost[name] * 1e6) for name in names)
            assert sum(round(billed[name] * 1e6) for name in names) == min(wanted, room)
            assert room > 0 or not any(bidding[name] for name in names)
        for name in NAMES:
            assert 0 <= billed[name] <= cost[name]
            self._billed[name, today] += round(billed[name] * 1e6)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.lists(st.tuples(KINDS, AMOUNTS, some(0, 0, 5, 290)), min_size=4, max_size=4),
    st.lists(some(None, None, "g", "h"), min_size=4, max_size=4),
    PLACES,
    some(0, 0, 750),
    some("none", "adaptive"),
    st.lists(WINDOWS, min_size=16, max_size=30),
)
def test_what_is_billed_is_the_cost_up_to_every_limit(own, groups, place, reset, pacer, windows):
    sheet = []
    for name, group, (_, _, before) in zip(NAMES, groups, own, strict=True):
        kind, amount, _ = own[groups.index(group) if group else len(sheet)]
        sheet.append({"campaign": name, "budget": amount, "budget_type": kind, "end": END})
        sheet[-1] |= {"budget_group": group, "spent_before": before}
    zone, start = place
    run = Running(
        sheet, start, timezone=zone, reset_minute=reset, pacer=pacer, window_seconds=30_000
    )
    books = Books(run)
    for costs, changes in windows:
        for campaign, fields in changes:
            books.change(campaign, fields)
        books.close(costs)


AVERAGE = {"campaign": "a", "budget_type": "average"}


def spend_all(run, days):
    return sum(run.close(1e6)[0] for _ in range(2 * days))


def test_googles_example_of_a_raise_in_november():
    run = Running([AVERAGE | {"budget": 5, "spent_before": 103}], "2026-11-24")
    run.change("a", budget=10)
    assert spend_all(run, 7) == 173 - 103
    assert spend_all(run, 31) == pytest.approx(304)


def test_googles_example_of_the_days_highest_budget():
    run = Running([AVERAGE | {"budget": 10}], "2026-11-02", window_seconds=3600)
    for budget in (50, 5):
        run.close(0)
        run.change("a", budget=budget)
    assert run.close(1000) == [100]


def test_an_average_budget_that_starts_in_mid_month_has_its_days():
    run = Running([AVERAGE | {"budget": 10, "start": at("2026-11-21")}], "2026-11-21")
    assert spend_all(run, 10) == 100


def test_a_group_is_billed_in_proportion_to_cost():
    run = Running(
        [{"campaign": name, "budget": 9, "budget_group": "g"} for name in "abc"], "2026-11-02"
    )
    assert run.close(20, 10, 0) == [6, 3, 0]
    assert split(10, [1, 1, 1]) == [4, 3, 3]
