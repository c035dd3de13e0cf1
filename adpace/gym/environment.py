"""A replay in which an agent sets the multipliers of some campaigns, a window at a time."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from adpace.config import Config, configure, from_file
from adpace.gym.policy_pacer import FEATURES, Agent, multipliers_of, observe
from adpace.inputs import load_campaigns, load_history, load_log, spool
from adpace.runs.driver import Replay, drive
from adpace.runs.planning import prepare
from pacer.engine.engine import Engine
from pacer.engine.state import ClosedWindow
from pacer.engine.won import COLUMNS, UNITS
from pacer.errors import InputError, suggest
from pacer.model.campaigns import Campaign
from pacer.units import MICROS, Array
from producers.log.batch import Chunk
from producers.log.log import Log
from producers.market import Market

AGENT = "agent"
"""The name of the controlled campaigns' pacer."""
_SMALL_MARKET = {"searches": 20_000, "campaigns": 20, "seed": 0}
_SMALL_SETTINGS = {"window_seconds": 600, "budget_scale": 0.5}
_Step = tuple[Array, float, bool, bool, dict[str, Any]]


class PacingEnv(gymnasium.Env[Array, Array]):
    """Paces campaigns on a log. An episode is the whole log, and a step is one window.

    The arguments are those of `adpace.simulate`, and `controlled` names the agent's campaigns: by
    default, a large one that runs out early unpaced. The reward is the value that they won and
    could pay for, each over its own budget for the day.
    """

    def __init__(
        self,
        log: Any = None,
        campaigns: Any = None,
        controlled: str | Sequence[str] | None = None,
        *,
        history: Any = None,
        config: str | PathLike[str] | None = None,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if (log is None) != (campaigns is None):
            raise InputError("give both a log and its campaigns, or neither for a synthetic market")
        if "seed" in settings:
            raise InputError("each episode has a seed of its own: give it to reset(seed=...)")
        defaults = _SMALL_SETTINGS if log is None else {}
        given = configure(defaults, from_file(config), settings, pacers={AGENT: Agent})
        if log is None:
            market = Market(**_SMALL_MARKET, preset="tight")
            log, campaigns = spool(map(Chunk, market.batches())), market.campaigns()
        rows, log = load_campaigns(campaigns, given), load_log(log, given)
        if controlled is None:
            controlled = _most_in_need(given, rows, log)
        self._numbers = _numbers_of(controlled, rows)
        self.controlled = tuple(rows[number].campaign for number in self._numbers)
        """The campaign of each row of an observation, and of each entry of an action."""
        rows = [
            row.model_copy(update={"pacer": AGENT}) if row.campaign in self.controlled else row
            for row in rows
        ]
        self._engine, self._schedule = prepare(given, rows, log, load_history(history, given))
        self._order = np.argsort(self._numbers)
        """The agent's pacer has them in the sheet's order."""
        self._replay: Replay | None = None

        highest = np.tile(np.array([*FEATURES.values()], np.float32), (len(self._numbers), 1))
        self.observation_space = Box(np.zeros_like(highest), highest)
        self.action_space = Box(0, 1, (len(self._numbers),), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode. `seed` is the run's setting; without one, each draws its own."""
        super().reset(seed=seed)
        luck = int(self.np_random.integers(2**63)) if seed is None else seed % 2**63
        old = self._engine
        settings = old.settings.model_copy(update={"seed": luck})
        self._replay = Replay(Engine(settings, old.campaigns, old.plan, old.pacers), self._schedule)
        self._windows = self._replay.windows(self._replay.spans())
        return self._observe(self._replay), {}

    def step(self, action: Array) -> _Step:
        if (replay := self._replay) is None or replay.state.over:
            raise gymnasium.error.ResetNeeded("the episode is over, or has not begun: call reset()")
        state, k = replay.state, multipliers_of(action, len(self._numbers))[self._order]
        budget = replay.engine.day_budget(state)[self._numbers]
        memory = state.memory | {AGENT: state.memory[AGENT] | {"multiplier": k}}
        replay.state = replace(state, memory=memory)
        won = self._won(replay.close(next(self._windows)))
        cost = won["spend"] + won["overdelivery"]
        paid = np.divide(won["spend"], cost, out=np.ones(len(cost)), where=cost > 0)
        reward = float((won["value"] * paid / np.maximum(budget, 1 / MICROS)).sum())
        return self._observe(replay), reward, replay.state.over, False, won

    def render(self) -> None:
        """Draw nothing. Stable-Baselines3 gives every environment a `render_mode`."""

    def summary(self) -> dict[str, Any]:
        """The episode so far, as a run's summary.json has it."""
        if self._replay is None:
            raise gymnasium.error.ResetNeeded("no episode has begun: call reset()")
        return self._replay.aggregator.summary()

    def _observe(self, replay: Replay) -> Array:
        engine, state, rows = replay.engine, replay.state, self._numbers[self._order]
        seen = observe(
            state.memory[AGENT],
            1 - state.window / state.day.windows,
            np.zeros(len(rows)) if state.over else engine.share_left(state)[rows],
            engine.budget_left(state)[rows] / MICROS,
            engine.day_budget(state)[rows],
        )
        return seen[np.argsort(self._order)]

    def _won(self, closed: ClosedWindow) -> dict[str, Any]:
        won, amounts = closed.won(), np.zeros((len(self._numbers), len(COLUMNS)))
        if len(won):
            at = np.minimum(np.searchsorted(won.campaign, self._numbers), len(won) - 1)
            amounts = won.counts[at] * (won.campaign[at] == self._numbers)[:, None] / UNITS
        return dict(zip(COLUMNS, amounts.T, strict=True))


class PacingVectorEnv(SyncVectorEnv):
    """Independent episodes side by side. The log is decoded, and the plan made, only once."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        first = PacingEnv(**arguments)

        def another() -> gymnasium.Env[Array, Array]:
            env, limit = copy.copy(first), max_episode_steps
            return env if limit is None else gymnasium.wrappers.TimeLimit(env, limit)

        super().__init__([another] * num_envs, autoreset_mode=autoreset_mode)
        self.controlled = first.controlled


def _most_in_need(config: Config, rows: Sequence[Campaign], log: Log) -> str:
    """Pick the campaign with the most spend × time out of budget, when nothing is paced."""
    plain = [row.model_copy(update={"pacer": None}) for row in rows]
    unpaced = drive(*prepare(config.changed({"pacer": "none"}), plain, log), warn=False)
    figures, alone = unpaced.by_campaign(), np.array([not row.budget_group for row in rows])
    calendar, out = config.settings.calendar, np.zeros(len(rows))
    for number in np.flatnonzero(figures["days_ran_out"]):
        out[number] = calendar.day_of(at := int(figures["ran_out"][number])).end - at
    return rows[np.lexsort((figures["spend"], figures["spend"] * out, alone))[-1]].campaign


def _numbers_of(controlled: str | Sequence[str], rows: Sequence[Campaign]) -> Array:
    names = [controlled] if isinstance(controlled, str) else list(controlled)
    numbers = {row.campaign: number for number, row in enumerate(rows)}
    if not names or len(set(names)) < len(names):
        raise InputError("controlled should name at least one campaign, and each only once")
    for name in names:
        if name not in numbers:
            raise InputError(
                f"controlled has no such campaign {name!r}. {suggest(str(name), numbers)}"
            )
        if (group := rows[numbers[name]].budget_group) is not None:
            raise InputError(
                f"campaign {name!r} cannot be controlled: it shares the budget_group {group!r}"
            )
    return np.array([numbers[name] for name in names])
