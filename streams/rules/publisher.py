"""Picks the rules to publish: each campaign's when they change, and before they expire."""

from typing import Any

import numpy as np
import orjson

from pacer.engine.engine import Engine
from pacer.engine.state import State
from pacer.units import MICROS, SECOND, Floats
from streams.changes.halts import Halts
from streams.rules.holding_back import Allowed
from streams.rules.rows import HOLD, fallback_micros, rule_rows, rules_due

_REFRESH = HOLD - 5 * 60 * SECOND
"""Unchanged rules are sent again this often. What is left of HOLD outlasts a worker's restart."""


class RuleRecords:
    """Picks and encodes the records that each window needs."""

    def __init__(self) -> None:
        self._sent: Floats = np.empty(0)
        self._due = self._closed = 0
        self._halts = Halts()

    def obey(self, halts: Halts) -> bool:
        """Apply these halts from now on. If they are new, return True and send all rules again."""
        if new := halts.count != self._halts.count:
            self._sent, self._halts = np.empty(0), halts
        return new

    def of(
        self, engine: Engine, state: State, allowed: Allowed | None = None
    ) -> list[tuple[bytes, bytes]]:
        rules, micros = allowed or (engine.rules(state), engine.budget_left(state))
        campaigns, start = engine.campaigns, state.bounds[0]
        due = rules_due(engine.settings, start)
        left, fallback = micros / MICROS, fallback_micros(campaigns, micros)
        terms = np.nan_to_num(campaigns.target_cpa), campaigns.per_impression, campaigns.end
        table = np.stack([*rules.columns(len(campaigns)).values(), left, fallback, *terms])
        numbers = None
        # After a gap, another worker may have sent rules that this one knows nothing of.
        if table.shape == self._sent.shape and 0 <= state.closed - self._closed <= 1:
            # Each campaign has its own moment in the cycle, so that no window sends them all.
            phase = np.arange(len(campaigns)) * _REFRESH // len(campaigns)
            turn = (due - phase) // _REFRESH > (self._due - phase) // _REFRESH
            numbers = np.flatnonzero(turn | (table != self._sent).any(0))
        self._sent, self._due, self._closed = table, due, state.closed
        rows = self._halts.applied(rule_rows(campaigns, rules, left, start, numbers, due))
        return list(zip((row["campaign"].encode() for row in rows), _encoded(rows), strict=True))


def _encoded(rows: list[dict[str, Any]]) -> list[bytes]:
    """Encode the rows in one call, since orjson gives each result a buffer of some kilobytes.

    No name can pass for the start of a record: its quotes are escaped.
    """
    start = b'{"format_version":'
    return [start + rest for rest in (b"," + orjson.dumps(rows)[1:-1]).split(b"," + start)[1:]]
