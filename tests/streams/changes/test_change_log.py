"""Campaigns and settings that change while a run goes on."""

import gc
import json
import random
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pacer.errors import RunError
from pacer.model.campaigns import Campaign
from pacer.model.plan import Plan
from pacer.policies.registry import built_in
from producers.kafka.codec import decode, encode
from producers.log.batch import to_searches
from streams.changes.change_log import ChangeLog
from streams.changes.messages import rows_json, sync_messages
from streams.kinds import steps
from streams.kinds.shadow import Shadow
from streams.records.run import ChangeSnapshot, Position, Setup, Step
from tests.cases import MIDNIGHT, batch_of, tally_of


class LiveRun:
    """Hourly windows and a budget of 24, so each window's target is 1."""

    def __init__(
        self, reading=(), sheet=({"campaign": "a", "budget": 24},), revision=1, **settings
    ):
        settings = {"pacer": "adaptive", "window_seconds": 3600, "curve": "uniform"} | settings
        rows = rows_json([Campaign(**row) for row in sheet])
        settings["tables"] = {name: {} for name in built_in()} | settings.get("tables", {})
        setup = Setup(settings, dict(reading), rows, "", Plan(), "", [0], MIDNIGHT, version=2)
        self.change_log = ChangeLog(replace(setup, change_revision=revision), built_in())
        self.position = Shadow.first_position(self.change_log)

    def change(self, **cells):
        self.write(json.dumps(cells).encode())

    def write(self, value, stamp=None):
        """By default, as the open window starts."""
        stamp = self.position.state.bounds[0] if stamp is None else stamp
        record = SimpleNamespace(offset=self.change_log.read, value=value, timestamp=stamp // 1000)
        self.change_log.add(record)

    @property
    def engine(self):
        return self.change_log.engine(self.position.changes, self.position.as_of)

    def close(self, *spends, quiet_until=0):
        tally = tally_of(*({"spend": spend, "expected_spend": spend} for spend in spends))
        return self.take(tally, quiet_until)

    def auction(self, batch):
        engine = self.engine
        rules = engine.rules(self.position.state)
        return self.take(engine.auction.run(to_searches(batch, engine.campaigns), rules))

    def take(self, tally, quiet_until=0):
        self.step = Step(tally, self.position.cursors, self.change_log.read, quiet_until)
        stored = decode(Position, encode(self.position))
        self.position, reports = steps.take(self.change_log, stored, self.step)
        return reports


def test_a_change_of_advertiser_reaches_the_auction():
    sheet = [{"campaign": name, "budget": 24} for name in "ab"]
    run = LiveRun(sheet=sheet, pacer="none", slots=2, max_ads_per_advertiser=1)
    search = batch_of([{"candidates": [{"campaign": name, "bid": 1} for name in "ab"]}])
    for name in "ab":
        run.change(campaign=name, advertiser="acme")
    winners = [run.auction(search)[0].closed.tally.wins.campaign.tolist() for _ in range(2)]
    assert winners == [[0, 1], [0]]


def test_after_a_budget_cut_a_campaign_paces_what_is_left():
    run = LiveRun()
    for _ in range(11):
        run.close(1)
    run.change(campaign="a", budget=15)
    assert run.close(1)[0].closed.target == pytest.approx(1)
    reports = [run.close(0.25)[0] for _ in range(12)]
    assert [report.closed.target for report in reports] == pytest.approx([0.25] * 12)
    assert [report.rules.multiplier[0] for report in reports] == pytest.approx([1] * 12)
    assert run.close(0)[0].closed.target == pytest.approx(15 / 24)


@pytest.mark.slow
@pytest.mark.parametrize("pacer", ["adaptive", "auto"])
def test_in_real_auctions_a_cut_campaign_and_a_new_one_spend_to_the_days_end(pacer):
    tables = {"adaptive": {"budget_step": 0.2}}  # A step is money, and these budgets are small.
    run = LiveRun(pacer=pacer, window_seconds=300, clicks="expected", tables=tables)
    ads = [
        [{"campaign": "ab"[i % 2], "bid": 1, "pctr": 0.01}, {"bid": (i + 1) / 10_000}]
        for i in range(100)
    ]
    batch = batch_of([{"candidates": candidates} for candidates in ads])
    spent = {}
    for window in range(1, 288):
        if window == 144:
            run.change(campaign="a", budget=16)
            run.change(campaign="b", budget=6)
        run.auction(batch)
        spent[window / 12] = (run.position.state.spent / 10**6).tolist()
    assert spent[18] == pytest.approx([14, 3], abs=0.5)
    assert spent[23] == pytest.approx([15.67, 5.5], abs=0.3)


def test_a_cut_below_what_is_spent_stops_the_campaign_until_tomorrow():
    run = LiveRun()
    run.close(5)
    run.change(campaign="a", budget=2)
    assert run.close(0)[0].rules.throttle[0] == 0
    report = run.close(1)[0]
    assert (report.closed.billed[0], report.closed.target) == (0, 0)


def test_a_new_campaign_starts_fresh_and_the_others_keep_their_duals():
    run = LiveRun()
    run.change(campaign="b", budget=46, pacer="none")
    run.change(campaign="c", budget=23)
    assert run.close(3)[0].rules.multiplier.tolist() == pytest.approx([1 / 3, 1, 1])
    assert run.close()[0].closed.target == pytest.approx(1 + 2 + 1)


def test_a_paused_campaign_keeps_its_duals_and_then_paces_the_rest():
    run = LiveRun()
    run.change(campaign="a", paused=True)
    run.close(3)
    assert [run.close()[0].rules.throttle[0] for _ in range(15)] == [0] * 15
    run.change(campaign="a", paused=False)
    assert run.close()[0].rules.multiplier[0] == pytest.approx(1 / 3)
    assert run.close()[0].closed.target == pytest.approx(21 / 7)


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ({"campaign": "a", "budget": -1}, "budget"),
        ({"campaign": "z", "paused": True}, "a new one needs a budget"),
        ({"campaign": "a", "roi_form": "clicks"}, "no roi_target"),
        ({"campaign": "a", "curve": "weights.csv"}, "weights.csv"),
        ({"campaign": "a", "pacer": "this:Pacer"}, "unknown pacer"),
        ({"campaign": "a", "pacer": "click-op"}, "no click forecast"),
        ({"budget": 1}, "names no campaign"),
    ],
)
def test_a_bad_change_is_refused_with_its_reason_and_imports_nothing(cells, reason):
    run = LiveRun()
    run.change(**cells)
    assert reason in run.change_log.refused[0][1]
    assert run.change_log.latest.rows == {"a": Campaign(campaign="a", budget=24)}
    assert "this" not in sys.modules


@pytest.mark.parametrize("pacer", built_in())
def test_a_change_to_any_pacer_is_refused_or_the_run_goes_on(pacer):
    run = LiveRun()
    run.change(campaign="a", pacer=pacer)
    assert [run.close(1)[0].closed.window for _ in range(3)] == [0, 1, 2]
    assert (run.change_log.latest.rows["a"].pacer == pacer) == (not run.change_log.refused)


def test_a_change_is_in_the_unit_of_the_sheet():
    run = LiveRun({"sheet_money_unit": "cents"})
    run.change(campaign="a", budget=5000, target_cpa="150")
    assert run.change_log.latest.rows["a"] == Campaign(campaign="a", budget=50, target_cpa=1.5)


def test_empty_windows_close_in_one_step_and_empty_days_are_passed_over():
    run, later = LiveRun(), MIDNIGHT + (10 * 24 + 2) * 3600 * 10**6
    reports = run.close(1, quiet_until=later)
    assert [report.closed.window for report in reports] == [*range(24), 0, 1]
    assert run.position.state.bounds[0] == later


def test_a_step_that_comes_out_differently_stops_a_recovery():
    run = LiveRun()
    before = run.position
    run.close(1)
    sealed = steps.sealed(run.step, run.position)
    assert steps.take(run.change_log, before, sealed)[0].state.digest == sealed.digest
    with pytest.raises(RunError, match="comes out differently"):
        steps.take(run.change_log, before, replace(sealed, tally=tally_of({"spend": 2})))


HOUR = 3600 * 10**6
GROUP = [{"campaign": name, "budget": 24, "budget_group": "g"} for name in "ab"]


def sync(run, *sheet):
    for message in sync_messages([Campaign(**row) for row in sheet]):
        run.write(message)


def budgets(run):
    return run.engine.campaigns.budget.tolist()


def test_a_change_waits_for_the_edge_after_its_own_time_and_the_latest_stamp_holds():
    run = LiveRun()
    for budget, hour in ((30, 2), (20, 1)):
        run.write(b'{"campaign": "a", "budget": %d}' % budget, MIDNIGHT + hour * HOUR)
    assert [run.close() and budgets(run) for _ in range(3)] == [[24], [20], [30]]


def test_a_change_reaches_its_whole_group_and_one_that_joins_takes_the_groups_budget():
    run = LiveRun(sheet=[*GROUP, {"campaign": "c", "budget": 5}])
    run.change(campaign="b", budget=40)
    run.write(b'{"campaign": "c", "budget_group": "g"}', MIDNIGHT + 2 * HOUR)
    run.write(b'{"campaign": "d", "budget": 50, "budget_group": "g"}', MIDNIGHT + HOUR)
    assert [run.close() and budgets(run) for _ in range(3)] == [
        [40, 40, 5, 40],
        [40, 40, 5, 40],
        [50] * 4,
    ]


def test_a_campaign_that_a_sync_pauses_does_not_keep_its_group_on_the_old_budget():
    run = LiveRun(sheet=GROUP)
    sync(run, GROUP[1] | {"budget": 10})
    assert run.close()[0].rules.throttle.tolist() == [0, 1]
    assert budgets(run) == [10, 10]


def test_a_sync_keeps_the_spend_that_the_run_began_with():
    row = {"campaign": "a", "budget": 300, "budget_type": "monthly"}
    run = LiveRun(sheet=[row | {"spent_before": 100, "spent_today": 3}])
    sync(run, row | {"budget": 400, "spent_today": 9})
    assert run.change_log.latest.rows["a"] == Campaign(
        **row | {"budget": 400, "spent_before": 100, "spent_today": 3}
    )


def test_a_sync_changes_nothing_until_its_last_part_has_come():
    run = LiveRun()
    sheet = [Campaign(campaign=f"{number:0500}", budget=1) for number in range(1000)]
    *parts, last = sync_messages(sheet)
    for part in parts:
        run.write(part)
    assert (len(parts) > 1, len(run.change_log.latest.rows)) == (True, 1)
    run.write(last)
    assert len(run.change_log.latest.rows) == 1001


def test_a_pacers_own_setting_changes_and_its_duals_stay():
    run = LiveRun()
    run.change(settings={"adaptive.budget_step": 0.02})
    assert run.close(3)[0].rules.multiplier[0] == pytest.approx(1 / 3)
    assert run.close(3)[0].rules.multiplier[0] == pytest.approx(1 / 7)  # Twice the step.


@pytest.mark.parametrize(
    "message",
    [
        None,
        b"[]",
        b'{"settings": 3}',
        b'{"settings": {"pacer": ["auto"]}}',
        b'{"settings": {"grace_seconds": -1}}',
        b'{"settings": {"adaptive.nonesuch": 1}}',
        b'{"settings": {"pacer": "click-op"}}',
        b'{"sync": "x", "part": 0, "parts": 1, "rows": "[{}]"}',
        b'{"sync": "x", "part": 7, "parts": 1, "rows": ""}',
        b'{"campaign": "a", "budget_type": "total"}',
        b'{"campaign": "a", "schedule": "at times"}',
        b'{"campaign": {"a": 1}, "budget": [1]}',
    ],
)
def test_no_message_on_the_changes_topic_stops_a_run(message):
    run = LiveRun()
    run.write(message)
    assert (len(run.change_log.refused), run.close(1)[0].closed.billed[0]) == (1, 10**6)


def test_a_snapshot_stands_for_the_changes_before_it():
    run, restarted = LiveRun(sheet=GROUP), LiveRun(sheet=GROUP)
    run.change(campaign="c", budget=2, pacer="pid")
    run.change(settings={"pacer": "none"})
    run.close()
    run.change(campaign="a", budget=7)
    restarted.change_log.restore(decode(ChangeSnapshot, encode(run.change_log.snapshot())))
    for each in (run, restarted):
        engines = [each.change_log.engine(3, MIDNIGHT + hour * HOUR) for hour in (1, 2)]
        assert [engine.campaigns.budget.tolist() for engine in engines] == [[24, 24, 2], [7, 7, 2]]
        assert engines[0].campaigns.pacer.tolist() == ["none", "none", "pid"]


def restarted_from(run, **options):
    restarted = LiveRun(**options)
    restarted.change_log.restore(decode(ChangeSnapshot, encode(run.change_log.snapshot())))
    return restarted


def test_a_backdated_change_that_needs_a_later_one_outlives_a_restart():
    run = LiveRun()
    run.write(b'{"campaign": "a", "end": "2040-01-01"}', MIDNIGHT + 2 * HOUR)
    run.write(b'{"campaign": "a", "start": "2030-01-01"}', MIDNIGHT + 3 * HOUR)
    run.write(b'{"campaign": "a", "end": "2029-01-01", "start": null}', MIDNIGHT + 4 * HOUR)
    run.write(b'{"campaign": "a", "end": "2028-01-01", "budget": 7}', MIDNIGHT + 3 * HOUR + 1000)
    rows = run.change_log.latest.rows
    assert (run.change_log.refused, rows["a"].budget) == ([], 7)
    assert restarted_from(run).change_log.latest.rows == rows


def test_a_snapshot_on_one_line_is_read_too():
    run = LiveRun()
    run.change(settings={"pacer": "none"})
    run.change(campaign="a,\n", budget=2)
    snapshot, restarted = run.change_log.snapshot(), LiveRun()
    restarted.change_log.restore(
        replace(snapshot, changes=json.dumps(json.loads(snapshot.changes)))
    )
    assert restarted.change_log.latest.rows == run.change_log.latest.rows
    assert [each.pacer for each in restarted.change_log.past_settings()] == ["adaptive", "none"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_of_each_field_the_latest_stamp_holds_in_engines_timelines_and_snapshots(seed):
    drawn, sheet = random.Random(seed), [{"campaign": name, "budget": 24} for name in "abc"]
    run, sent = LiveRun(sheet=sheet, pacer="none"), []

    def budgets_by(offset, hour):
        found = dict.fromkeys("abc", 24)
        for at, cells in sorted(sent[:offset], key=lambda each: each[0]):
            if at < hour and "budget" in cells:
                found[cells["campaign"]] = cells["budget"]
        return [*found.values()]

    def check(log, offset, hour):
        assert log.engine(offset, MIDNIGHT + hour * HOUR).campaigns.budget.tolist() == budgets_by(
            offset, hour
        )
        timeline, second = log.timeline(), (MIDNIGHT + hour * HOUR) // 10**6
        versions = timeline.version_at(np.arange(3), np.full(3, second))
        assert (timeline.budget[versions] / 10**6).tolist() == budgets_by(len(sent), hour)

    for hour in range(10, 50):
        field = drawn.choice(["budget", "budget", "target_cpa"])
        cells = {"campaign": drawn.choice("abc"), field: drawn.randrange(1, 99)}
        sent.append((hour - drawn.choice([0, 0, 1, 9]), cells))
        run.write(json.dumps(cells).encode(), MIDNIGHT + sent[-1][0] * HOUR)
        check(run.change_log, drawn.randrange(len(sent) + 1), drawn.randrange(hour + 2))
    whole = run.change_log.snapshot().changes
    run.change_log.forget(len(sent), MIDNIGHT + (5 * 24 + 30) * HOUR)  # What is before hour 30.
    run.write(b"[]")
    assert len(run.change_log.snapshot().changes) < 0.8 * len(whole)
    for log in (run.change_log, restarted_from(run, sheet=sheet, pacer="none").change_log):
        for hour in (30, 40, 50):
            check(log, len(sent), hour)


def test_the_limit_on_schedules_counts_those_in_use(monkeypatch):
    monkeypatch.setattr("pacer.model.schedules.MAX_SCHEDULES", 1)
    run = LiveRun(sheet=[{"campaign": name, "budget": 1} for name in "ab"])
    for name, schedule in (("a", "Mon"), ("a", "Tue"), ("b", "Tue"), ("b", "Wed")):
        run.change(campaign=name, schedule=schedule)
    [(record, reason)] = run.change_log.refused
    assert (record.offset, "2 different schedules" in reason) == (3, True)


def test_a_sync_leaves_the_garbage_collector_as_it_was():
    run = LiveRun()
    sync(run, {"campaign": "a", "budget": 1}, {"campaign": "a", "budget": 2})
    assert ("listed twice" in run.change_log.refused[0][1], gc.isenabled()) == (True, True)
