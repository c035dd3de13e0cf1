"""Changes can be undone, are tried first, and never wait for each other."""

import asyncio
import json
import random
from types import SimpleNamespace

import numpy as np
import pytest

from pacer.errors import InputError
from pacer.model.campaigns import Campaign
from producers.kafka.codec import decode, encode
from streams.changes.messages import sync_messages
from streams.changes.revision import REVISION_HEADERS
from streams.kinds import steps
from streams.kinds.shadow import Shadow
from streams.records.run import Step
from tests.cases import MIDNIGHT, tally_of
from tests.streams.changes.test_change_log import GROUP, HOUR, LiveRun, budgets, restarted_from

BAD = {"adaptive.budget_step": 1e308}


def write(run, hour, headers=(), **cells):
    stamp = (MIDNIGHT + round(hour * HOUR)) // 1000
    value, log = json.dumps(cells).encode(), run.change_log
    log.add(SimpleNamespace(offset=log.read, value=value, timestamp=stamp, headers=headers))


def close(run, spend):
    """Close a window as the pacing agent does, and check that a recovery finds the same."""

    async def reach(_):
        pass

    shared = SimpleNamespace(change_log=run.change_log, changes=SimpleNamespace(reach=reach))
    before = run.position
    step = Step(tally_of({"spend": spend, "expected_spend": spend}), [], run.change_log.read, 0)
    step, run.position, [report] = asyncio.run(Shadow(shared, None).take_new(before, step))
    stored = decode(Step, encode(steps.sealed(step, run.position)))
    assert steps.take(run.change_log, before, stored)[0].state.digest == run.position.state.digest
    return report


@pytest.mark.parametrize(
    ("revision", "headers", "refused"), [(2, (), True), (1, REVISION_HEADERS, True), (1, (), False)]
)
def test_settings_that_fail_on_a_trial_window_are_refused_unless_a_release_took_them(
    revision, headers, refused
):
    run = LiveRun(revision=revision)
    write(run, 0, headers, settings=BAD)
    reasons = [reason[:38] for _, reason in run.change_log.refused]
    assert reasons == ["these settings fail on a trial window:"] * refused


def test_a_run_that_a_change_has_broken_goes_on_once_it_is_undone():
    run = LiveRun()
    write(run, 0, settings=BAD)
    assert not close(run, 3).rescued
    for _ in range(2):
        with pytest.raises(InputError, match=r"budget_dual to inf.*undo it with `adpace settings`"):
            close(run, 9)
    write(run, 5, settings={"adaptive.budget_step": 0.01})
    report = close(run, 3)
    assert (report.rescued, report.closed.billed[0]) == (True, 3 * 10**6)
    assert report.rules.multiplier[0] == pytest.approx(1 / 5)  # It has kept its dual.
    assert [close(run, 3).rescued for _ in range(5)] == [False] * 5


def test_duals_that_bad_settings_left_start_afresh_if_they_fail_too():
    run = LiveRun()
    write(run, 0, settings={"adaptive.budget_step": 0.85e306})
    close(run, 1), close(run, 3)
    write(run, 5, settings={"adaptive.budget_step": 0.1e306})
    report = close(run, 3)
    assert report.rescued
    assert run.position.state.memory["adaptive"]["budget_dual"] == pytest.approx([2e307])


def test_the_grace_goes_by_the_time_of_each_change():
    run = LiveRun(grace_seconds=10)
    write(run, 0.9, settings={"grace_seconds": 3000})
    write(run, 1.1, settings={"grace_seconds": 20})
    for log in (run.change_log, restarted_from(run, grace_seconds=10).change_log):
        assert [log.grace_at(MIDNIGHT + hour * HOUR) for hour in range(3)] == [10, 3000, 20]


@pytest.mark.parametrize(
    ("ahead", "then"),
    [
        ({"campaign": "b", "target_cpa": 5}, [10, 10, 5]),
        ({"campaign": "b", "budget": 24}, [24, 24, 5]),
        ({"campaign": "a", "budget": 40}, [40, 40, 5]),
        ({"campaign": "c", "budget_group": "g"}, [10, 10, 10]),
    ],
)
@pytest.mark.parametrize("by_sync", [False, True])
def test_a_pause_and_a_cut_do_not_wait_for_a_change_stamped_ahead(ahead, then, by_sync):
    sheet = [*GROUP, {"campaign": "c", "budget": 5}]
    run = LiveRun(sheet=sheet, revision=2)
    write(run, 2, **ahead)
    if by_sync:
        rows = run.change_log.latest.rows
        new = [rows["a"].model_copy(update={"budget": 10})]
        new += [rows["b"].model_copy(update={"budget": 10, "paused": True})]
        new += [Campaign(**vars(rows["c"]) | {"budget": 10 if rows["c"].budget_group else 5})]
        for message in sync_messages(new):
            run.write(message)
    else:
        write(run, 0, campaign="b", paused=True)
        write(run, 0, campaign="a", budget=10)
    assert (run.close()[0].rules.throttle[1], budgets(run)[:2]) == (0, [10, 10])
    assert [run.close() and budgets(run) for _ in range(2)][1] == then
    assert [row.budget for row in run.change_log.latest.rows.values()] == then


def test_a_stored_run_keeps_the_order_that_it_was_billed_in_and_a_new_command_does_not_wait():
    run = LiveRun(sheet=GROUP)
    write(run, 5, campaign="a", budget=40)
    write(run, 0, campaign="a", budget=30)
    write(run, 1, REVISION_HEADERS, campaign="a", budget=10)
    assert [run.close() and budgets(run)[1] for _ in range(6)] == [24, 10, 10, 10, 10, 30]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_groups_changes_give_the_same_budgets_in_any_order_of_writing(seed):
    drawn, names = random.Random(seed), "abcde"
    sheet = [
        {"campaign": name, "budget": 24, "budget_group": "g"}
        if name in "de"
        else {"campaign": name, "budget": 5}
        for name in names
    ]
    changes = [{"campaign": name, "budget_group": "g"} for name in "ab"]
    changes += [{"campaign": drawn.choice("cde"), "budget": drawn.randrange(3)} for _ in range(6)]
    changes += [{"campaign": drawn.choice(names), "target_cpa": 1 + at} for at in range(3)]
    drawn.shuffle(changes)
    group, now, expected = set("de"), {row["campaign"]: row["budget"] for row in sheet}, []
    for change in changes:
        name = change["campaign"]
        if "budget_group" in change:
            group.add(name)
            now[name] = now["d"]
        elif "budget" in change:
            now |= dict.fromkeys(group if name in group else name, change["budget"])
        expected.append([*now.values()])

    run = LiveRun(sheet=sheet, revision=2, pacer="none")
    for hour in drawn.sample(range(len(changes)), len(changes)):
        write(run, hour, **changes[hour])
    for log in (run.change_log, restarted_from(run, sheet=sheet, pacer="none").change_log):
        for hour, wanted in enumerate(expected, 1):
            at, timeline = MIDNIGHT + hour * HOUR, log.timeline()
            versions = timeline.version_at(np.arange(5), np.full(5, at // 10**6))
            assert (timeline.budget[versions] / 10**6).tolist() == wanted
            assert log.engine(log.read, at).campaigns.budget.tolist() == wanted
