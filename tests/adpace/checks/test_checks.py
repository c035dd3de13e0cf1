"""Every registered pacer passes every check, and each check catches the fault that it is for."""

import sys
from functools import cached_property
from logging import getLogger
from types import ModuleType

import numpy as np
import pytest

import adpace
from adpace import Rules
from adpace.checks.suite import CHECKS
from adpace.config import configure
from pacer.policies.registry import built_in

OUTSIDE = {}
UNSEEDED = np.random.default_rng(0)
HASHED = """
import adpace

class Hashed(adpace.Pacer):
    def rules(self, state, outlook):
        return adpace.Rules(throttle=[hash(name) % 1000 / 1000 for name in self.campaigns.id])
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", built_in())
def test_a_registered_pacer_passes_every_check(name):
    assert adpace.check_pacer(name) is None


class Sound(adpace.Pacer):
    def start(self):
        return {"x": np.ones(len(self.campaigns))}

    def rules(self, state, outlook):
        return Rules(multiplier=state["x"])


class DividesByBudget(Sound):
    def rules(self, state, outlook):
        return Rules(throttle=outlook.budget_left / self.campaigns.budget)


class DividesBySearches(Sound):
    def update(self, state, outlook, outcome):
        return {"x": state["x"] * (1 / outcome.searches)}


class Overflows(Sound):
    def update(self, state, outlook, outcome):
        return {"x": state["x"] * 2}


class TrustsTheLandscape(Sound):
    needs_landscape = True

    def update(self, state, outlook, outcome):
        return {"x": outcome.landscape.value[:, -1]}


class CountsOnSelf(Sound):
    def rules(self, state, outlook):
        self.calls = getattr(self, "calls", 0) + 1
        return Rules()


class DrawsOnSelf(Sound):
    def __init__(self, campaigns, settings):
        super().__init__(campaigns, settings)
        self.random = np.random.default_rng(0)

    def rules(self, state, outlook):
        return Rules(throttle=self.random.random())


class UpdatesInPlace(Sound):
    def update(self, state, outlook, outcome):
        state["x"] *= 0.99
        return state


class ScalesTheTarget(Sound):
    def rules(self, state, outlook):
        outlook.target[:] *= 0.9
        return Rules()


class ScalesTheSpend(Sound):
    def update(self, state, outlook, outcome):
        outcome.spend[:] *= 2
        return state


class CutsBudgets(Sound):
    def __init__(self, campaigns, settings):
        super().__init__(campaigns, settings)
        campaigns.budget[:] *= 0.9


class DrawsOutside(Sound):
    def rules(self, state, outlook):
        return Rules(throttle=UNSEEDED.random())


class RemembersOutside(Sound):
    def start(self):
        OUTSIDE["windows"] = 0
        return super().start()

    def update(self, state, outlook, outcome):
        OUTSIDE["windows"] += 1
        return {"x": np.full(len(self.campaigns), 1 / OUTSIDE["windows"])}


class NumbersItsKeys(adpace.Pacer):
    def start(self):
        return {1: np.ones(len(self.campaigns))}

    def rules(self, state, outlook):
        return Rules()


class PairsCampaigns(Sound):
    def start(self):
        return super().start() | {"pairs": np.eye(len(self.campaigns))}


FAULTS = [
    (DividesByBudget, "finite", "set throttle to nan for campaign 'no budget'"),
    (DividesBySearches, "finite", "failed in update(): ZeroDivisionError"),
    (Overflows, "finite", "set x to inf for campaign 'no searches' (on a day of minutes)"),
    (TrustsTheLandscape, "finite", "(on a live run in steering mode"),
    (CountsOnSelf, "pure", "rules() changed self.calls"),
    (DrawsOnSelf, "pure", "rules() changed self.random"),
    (UpdatesInPlace, "pure", "update() changed state['x']"),
    (ScalesTheTarget, "pure", "rules() changed outlook.target"),
    (ScalesTheSpend, "pure", "update() changed outcome.expected_spend"),
    (CutsBudgets, "pure", "__init__() changed campaigns.budget"),
    (DrawsOutside, "repeatable", "rules.throttle of window 0 differs in a second run"),
    (RemembersOutside, "saved", "state['x'] of window 47 differs after the state is saved"),
    (NumbersItsKeys, "saved", "the state cannot be saved"),
    (PairsCampaigns, "movable", "state['pairs'] depends on the other campaigns"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("pacer", "check", "cause"), FAULTS)
def test_a_check_names_the_cause_of_its_fault(pacer, check, cause):
    with pytest.raises(adpace.InputError) as raised:
        CHECKS[check](configure({"pacer": pacer}))
    assert cause in str(raised.value)


def test_every_check_has_a_fault_that_it_catches():
    assert {check for _, check, _ in FAULTS} | {"portable"} == CHECKS.keys()


@pytest.mark.slow
def test_a_salted_hash_shows_only_in_another_process(tmp_path, monkeypatch):
    (tmp_path / "hashed_pacer.py").write_text(HASHED)
    monkeypatch.syspath_prepend(tmp_path)
    fault = "Hashed fails the check 'portable': rules.throttle of window 47 differs in another"
    with pytest.raises(adpace.InputError, match=fault):
        adpace.check_pacer("hashed_pacer:Hashed")


@pytest.mark.slow
def test_a_class_that_workers_cannot_import_is_not_portable(monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook_cell", cell := ModuleType("notebook_cell"))
    exec(HASHED, vars(cell))
    with pytest.raises(adpace.InputError, match=r"workers can import.*No module named 'notebook"):
        CHECKS["portable"](configure({"pacer": cell.Hashed}))


def test_a_cache_a_logger_and_a_function_on_self_are_no_change():
    class Furnished(Sound):
        def __init__(self, campaigns, settings):
            super().__init__(campaigns, settings)
            self.log, self.halve, self.me = getLogger("furnished"), lambda x: x / 2, self

        @cached_property
        def half(self):
            return self.halve(self.campaigns.budget)

        def rules(self, state, outlook):
            self.log.debug("window %d", outlook.window)
            return Rules(bid_cap=self.half)

    assert CHECKS["pure"](configure({"pacer": Furnished})) is None


def test_settings_reach_the_pacer():
    with pytest.raises(adpace.InputError, match=r"adaptive fails the check 'finite'.*1e\+308"):
        adpace.check_pacer("adaptive", adaptive={"budget_step": 1e308})


@pytest.mark.parametrize("pacer", [Sound(None, None), dict, None])
def test_what_is_no_pacer_is_refused(pacer):
    with pytest.raises(adpace.InputError, match="neither a pacer's name nor a subclass"):
        adpace.check_pacer(pacer)
