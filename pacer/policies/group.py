"""The campaigns that share a pacer. All that the pacer returns is checked here."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from pacer.errors import AdpaceError, InputError
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.rules import LINEAR, NO_CAP, RULE_NAMES, Rules
from pacer.model.settings import Settings
from pacer.model.tally import WIN_COLUMNS
from pacer.policies.base import Memory, Outcome, Outlook
from pacer.policies.registry import Pacers, settings_of
from pacer.units import Array, Ints

_HIGHEST = {"throttle": 1.0, "shape": float(LINEAR)}
_TAKEN = (
    *("window_start", "campaign", "overdelivery", "target_so_far", "throttle", "multiplier"),
    *("day_budget", "period_left"),
    *WIN_COLUMNS,
)


class Group:
    def __init__(self, name: str, pacers: Pacers, settings: Settings, campaigns: Campaigns) -> None:
        self.name = name
        self.numbers: Ints = np.flatnonzero(campaigns.pacer == name)
        whole = len(self.numbers) == len(campaigns)
        self.rows: Array | slice = slice(None) if whole else self.numbers
        """Picks this group out of an array of all campaigns."""
        self.campaigns = campaigns if whole else campaigns.take(self.numbers)
        self.pacer = self._call(pacers[name], self.campaigns, settings_of(name, pacers, settings))

    def start(self, learnt: Memory | None = None) -> Memory:
        memory = self._checked(self._call(self.pacer.start), {})
        for dual in self.pacer.duals:
            if dual not in memory or memory[dual].ndim != 1:
                self._refuse(f"lists the dual {dual!r}, but its state has no such 1-D array")
            if dual in _TAKEN:
                self._refuse(f"lists the dual {dual!r}, a name that the run folder already uses")
        if learnt:
            rows = self.campaigns.find(learnt["key"])
            for name in memory.keys() & learnt.keys():
                memory[name] = memory[name].copy()
                memory[name][rows[rows != RIVAL]] = learnt[name][rows != RIVAL]
        return memory

    def rules(self, memory: Memory, outlook: Outlook) -> Rules:
        rules = self._call(self.pacer.rules, memory, outlook)
        if not isinstance(rules, Rules):
            self._refuse(f"returned {type(rules).__name__} from rules(), not Rules")
        checked: dict[str, Any] = {}
        for name in RULE_NAMES:
            if getattr(rules, name) is getattr(Rules, name):
                continue
            rule, highest = np.asarray(getattr(rules, name), float), _HIGHEST.get(name, NO_CAP)
            if rule.shape not in ((), (len(self.campaigns),)):
                self._refuse(f"returned a {name} of shape {rule.shape}, not one a campaign")
            if not (rule.min() >= 0 and rule.max() <= highest):
                row = int(np.argmin(np.atleast_1d((rule >= 0) & (rule <= highest))))
                self._refuse(f"set {name} to {np.atleast_1d(rule)[row]}", row)
            checked[name] = rule if rule.ndim else float(rule)
        return Rules(**checked)

    def update(
        self, memory: Memory, outlook: Outlook, outcome: Outcome, running: Array | None
    ) -> Memory:
        """The next state. A campaign that is not `running` keeps its own, so it cannot wind up."""
        new = self._checked(self._call(self.pacer.update, memory, outlook, outcome), memory)
        if new.keys() != memory.keys() or any(new[key].shape != memory[key].shape for key in new):
            self._refuse("returned a state from update() with other names or shapes than start()")
        if running is None or running[self.rows].all():
            return new
        idle = np.flatnonzero(~running[self.rows])
        for key in [key for key in new if new[key] is not memory[key]]:
            new[key] = new[key].copy()
            new[key][idle] = memory[key][idle]
        return new

    def conflicts(self, memory: Memory) -> Array | int:
        bits = self._call(self.pacer.conflicts, memory)
        if bits is not None and np.shape(bits) != (len(self.campaigns),):
            self._refuse(f"returned conflicts of shape {np.shape(bits)}, not one a campaign")
        return 0 if bits is None else bits

    def _checked(self, memory: Any, before: Memory) -> Memory:
        if not isinstance(memory, Mapping):
            self._refuse(f"returned {type(memory).__name__} as its state, not a dict of arrays")
        arrays, rows = dict(memory), (len(self.numbers),)
        for key in [key for key in arrays if key not in before or arrays[key] is not before[key]]:
            array = arrays[key] = np.asarray(arrays[key])
            if array.dtype.kind not in "biuf" or array.shape[:1] != rows:
                self._refuse(f"has {key!r} in its state, which is not numbers, a row a campaign")
            if np.count_nonzero(np.isfinite(array)) < array.size:  # Quicker than `all`.
                at = tuple(np.argwhere(~np.isfinite(array))[0])
                self._refuse(f"set {key} to {array[at]}", at[0])
        return arrays

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):  # What comes of it is checked, and named.
                return method(*arguments)
        except AdpaceError:
            raise
        except Exception as error:  # A user's pacer may raise anything.
            where = getattr(method, "__name__", "")
            raise InputError(
                f"pacer {self.name!r} failed in {where}(): {type(error).__name__}: {error}"
            ) from error

    def _refuse(self, fault: str, row: int | None = None) -> NoReturn:
        if row is not None:
            fault += f" for campaign {self.campaigns.id[row]!r}"
            if settings := self.pacer.settings.model_dump():
                listed = ", ".join(f"{key} = {value}" for key, value in settings.items())
                fault += f". Its settings are {listed}"
        raise InputError(f"pacer {self.name!r} {fault}")
