"""Which rules are published, how long they hold, and what they leave an ad server to spend."""

import json

import pytest

from adpace.client import Rule
from pacer.engine.engine import Engine
from pacer.model.plan import Plan
from pacer.units import SECOND
from streams.rules.publisher import RuleRecords
from tests.cases import DAY, MIDNIGHT, MINUTE, engine_of, tally_of

GROUP = {"budget": 120, "budget_group": "all"}


def live(*rows):
    named = [row | {"campaign": name} for name, row in zip("abcdefghij", rows, strict=False)]
    made = engine_of(named, mode="steering", curve="uniform")
    return Engine(made.settings, made.campaigns, Plan(), made.pacers)


def published(records, engine, state):
    return {key.decode(): Rule.of(json.loads(value)) for key, value in records.of(engine, state)}


def after_spending(engine, *spends):
    state = engine.start(MIDNIGHT)
    return engine.close_window(state, tally_of(*({"spend": each} for each in spends)))[0]


@pytest.mark.parametrize(
    ("row", "share"),
    [
        ({"budget": 100}, 100),
        ({"budget": 400, "budget_type": "total", "end": MIDNIGHT + 4 * DAY}, 100),
        ({"budget": 3000, "budget_type": "monthly", "spent_before": 0}, 100),  # 30 days are left.
        ({"budget": 100, "budget_type": "average", "spent_before": 40}, 100),  # Of 30.4 × 100.
    ],
)
def test_the_fallback_is_half_of_what_is_left_of_the_day_s_share(row, share):
    engine = live(row)
    rule = published(RuleRecords(), engine, after_spending(engine, 20))["a"]
    assert (rule.budget_left, rule.fallback_budget) == pytest.approx((share - 20, (share - 20) / 2))


@pytest.mark.parametrize(
    "longer", [{}, {"budget": 480, "budget_type": "total", "end": MIDNIGHT + 4 * DAY}]
)
def test_a_group_s_campaigns_divide_its_fallback(longer):
    engine = live(*[GROUP | longer] * 3, {"budget": 120})
    rules = published(RuleRecords(), engine, after_spending(engine, 20, 10)).values()
    assert [rule.budget_left for rule in rules] == pytest.approx([90, 90, 90, 120])
    assert [rule.fallback_budget for rule in rules] == pytest.approx([15, 15, 15, 60])


@pytest.mark.parametrize(
    ("third", "fallbacks"),
    [(GROUP, {"a": 20, "b": 20, "c": 20}), ({"budget": 120, "schedule": "Mon"}, {"c": 0})],
)
def test_a_change_that_moves_only_the_fallback_is_published(third, fallbacks):
    records, engine = RuleRecords(), live(GROUP, GROUP, {"budget": 120})
    published(records, engine, state := engine.start(MIDNIGHT))
    rules = published(records, live(GROUP, GROUP, third), state)
    assert {name: rule.fallback_budget for name, rule in rules.items()} == fallbacks


def test_rules_hold_past_the_next_ones_but_never_past_the_campaign_s_end():
    engine = live({"budget": 1}, {"budget": 1, "end": MIDNIGHT + 5 * MINUTE})
    rules = published(RuleRecords(), engine, engine.start(MIDNIGHT)).values()
    ends = [(r.valid_until - r.window_start, r.fallback_until - r.window_start) for r in rules]
    assert ends == [(60 + 10 + 900, 60 + 10 + 900 + 6 * 3600), (300, 300)]


def test_unchanged_rules_are_sent_in_turn_well_before_they_expire():
    records, engine = RuleRecords(), live(*[{"budget": 1}] * 10)
    held = published(records, engine, state := engine.start(MIDNIGHT))
    for _ in range(40):
        state = engine.close_window(state, tally_of())[0]
        due = state.bounds[0] / SECOND + engine.settings.grace_seconds
        assert min(rule.valid_until for rule in held.values()) - due >= 300
        held |= (sent := published(records, engine, state))
        assert len(sent) == 1


def test_a_name_that_looks_like_the_start_of_a_record_stays_a_name():
    names = [',{"format_version":1', 'a\\",{"format_version":', "b,{", "plain"]
    made = engine_of([{"campaign": name, "budget": 1} for name in names], mode="steering")
    engine = Engine(made.settings, made.campaigns, Plan(), made.pacers)
    rules = published(RuleRecords(), engine, engine.start(MIDNIGHT))
    assert [*rules] == [rule.campaign for rule in rules.values()] == names
