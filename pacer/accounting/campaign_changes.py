"""Carries a run's state over a change of its campaigns, at a window's edge.

Campaigns are only ever appended, so each keeps its number.
"""

from dataclasses import replace

import numpy as np

from pacer.engine import Engine
from pacer.state import State
from pacer.units import MICROS, Array


def carry_over(state: State, old: Engine, new: Engine) -> State:
    before, now = old.campaigns, new.campaigns

    def longer(array: Array, filling: object = 0) -> Array:
        return np.append(array, np.full(len(now) - len(before), filling, array.dtype))

    memory = {}
    for group in new.groups:
        memory[group.name] = {name: array.copy() for name, array in group.start().items()}
        for earlier in (each for each in old.groups if each.name == group.name):
            _, here, there = np.intersect1d(group.numbers, earlier.numbers, True, True)
            for name, array in memory[group.name].items():
                kept = state.memory[group.name][name]
                memory[group.name][name] = array = array.astype(np.result_type(array, kept))
                array[here] = kept[there]
    state = replace(state, spent=longer(state.spent), aimed=longer(state.aimed), memory=memory)

    # Targets of ρB would now be out of reach, or too easy. Spread what is left over the day's rest.
    opened = now.running(*state.bounds) & ~longer(before.running(*state.bounds), False)
    changed = opened | (now.budget != longer(before.budget, np.nan))
    changed |= now.curve != longer(before.curve, None)
    share_left = new.share_left(state)
    left = new.budget_left(state) / MICROS / np.where(share_left > 0, share_left, 1)
    return replace(state, paced_budget=np.where(changed, left, longer(state.paced_budget)))
