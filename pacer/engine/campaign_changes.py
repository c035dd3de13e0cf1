"""Carries a run's state over a change of its campaigns or its pacer, at a window's edge.

Campaigns are only ever appended, so each keeps its number.
"""

from dataclasses import replace

import numpy as np

from pacer.engine.engine import Engine
from pacer.engine.state import State
from pacer.policies.base import Memory
from pacer.policies.group import Group
from pacer.units import Array

_ROS_PACERS = {"ros-joint", "ros-min", "ros-sequential"}
_SHARED_DUALS = (
    ("budget_dual", {"adaptive", "pid", "auto"}),
    ("roi_dual", {"adaptive", "pid"}),
    ("budget_dual", _ROS_PACERS),
    ("ros_dual", _ROS_PACERS),
)
"""Each dual, and the pacers in which it means the same. The name alone does not tell."""


def carry_over(state: State, old: Engine, new: Engine) -> State:
    before, now = old.campaigns, new.campaigns

    def longer(array: Array, filling: object = 0) -> Array:
        return np.append(array, np.full(len(now) - len(before), filling, array.dtype))

    budget, aimed, spent = longer(old.day_budget(state), np.nan), state.aimed, longer(state.spent)
    if len(old.limits.groups):
        aimed = aimed * old.limits.groups.parts(state.spent)
    period = state.period or old.limits.opening()
    state = replace(
        state,
        spent=spent,
        aimed=new.limits.groups.over(np.add, longer(aimed)),
        paced_budget=longer(state.paced_budget),
        period=new.limits.after_change(period, spent, state.bounds[0], old.limits),
    )
    memory = {group.name: _memory_for(group, state, old, new) for group in new.groups_at(state)}

    # Targets of ρB would now be out of reach, or too easy. Spread what is left over the day's rest.
    changed = now.running(*state.bounds) & ~longer(before.running(*state.bounds), False)
    changed |= new.day_budget(state) != budget
    for name in ("curve", "schedule", "budget_type"):
        changed |= getattr(now, name) != longer(getattr(before, name), "")
    # A campaign that leaves a group also changes what the others have left.
    spent_before = longer(old.limits.groups.sums(spent[: len(before)]))
    changed |= (now.budget_group != longer(before.budget_group, "")) | (
        new.limits.groups.sums(spent) != spent_before
    )
    return new.repaced(replace(state, memory=memory), changed)


def _memory_for(group: Group, state: State, old: Engine, new: Engine) -> Memory:
    memory = dict(group.start())
    for earlier in old.groups:
        if earlier.name == group.name:
            names = [*memory]
        elif (earlier.name, group.name) == (old.settings.pacer, new.settings.pacer):
            names = [dual for dual, alike in _SHARED_DUALS if {earlier.name, group.name} <= alike]
        else:
            continue
        here: Array | slice = slice(None)
        there = here
        if not np.array_equal(group.campaigns.key, earlier.campaigns.key):
            _, here, there = np.intersect1d(group.campaigns.key, earlier.campaigns.key, True, True)
        kept = state.memory[earlier.name]
        for name in names:
            # A pacer's own settings may decide what its state holds.
            if name in kept and kept[name].shape[1:] == memory[name].shape[1:]:
                memory[name] = memory[name].astype(np.result_type(memory[name], kept[name]))
                memory[name][here] = kept[name][there]
    return memory
