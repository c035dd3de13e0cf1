"""Steering mode: publishes each campaign's rules on the compacted topic, when they change."""

import numpy as np
import orjson

from pacer.units import MICROS, Floats
from streams.agents.app import AgentApp
from streams.state.records import Position
from streams.steering.records import rule_rows

_ROUNDS_A_REFRESH = 15
"""Now and then all are sent, in case a worker that woke from a freeze left old ones behind."""


class RulePublisher:
    def __init__(self, agent: AgentApp) -> None:
        self._agent = agent
        self._sent: Floats = np.empty(0)
        self._rounds = 0

    async def publish(self, position: Position) -> None:
        change_log, state = self._agent.run.change_log, position.state
        if change_log.settings.mode != "steering":
            return
        engine = change_log.engine(position.changes)
        campaigns, rules = engine.campaigns, engine.rules(state)
        left = engine.budget_left(state) / MICROS
        target_cpa = np.nan_to_num(campaigns.target_cpa)
        table = np.stack([*rules.columns(len(campaigns)).values(), left, target_cpa])
        refresh = self._rounds % _ROUNDS_A_REFRESH == 0 or table.shape != self._sent.shape
        changed = None if refresh else np.flatnonzero((table != self._sent).any(0))
        rows = rule_rows(campaigns, rules, left, state.bounds[0], changed)
        await self._agent.publish(
            "rules", ((row["campaign"].encode(), orjson.dumps(row), ()) for row in rows)
        )
        self._sent, self._rounds = table, self._rounds + 1
