"""A run's campaigns: the setup's, then each record of the `changes` topic in turn.

Every agent works them out for itself, and gets the same, since a bad change is bad for all.
"""

import asyncio
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from pacer.campaigns import Campaign, Campaigns
from pacer.engine import Engine
from pacer.errors import InputError, explain, suggest
from pacer.policies.registry import Pacers
from pacer.settings import Settings
from producers.readers.campaigns import parse_campaign_fields
from producers.readers.settings import ReadSettings
from streams.input.partition_reader import PartitionReader
from streams.state.records import Setup

_ROWS = TypeAdapter(list[Campaign])
_ENGINES = 3


def rows_json(rows: Sequence[Campaign]) -> str:
    return _ROWS.dump_json(list(rows), exclude_defaults=True).decode()


class ChangeLog:
    def __init__(self, setup: Setup, pacers: Pacers) -> None:
        """`pacers` come from the user's own settings: the stored ones never import code."""
        self.setup, self._pacers = setup, pacers
        self.settings = Settings(**setup.settings)
        self.input = ReadSettings(**setup.input)
        self.read = 0
        """How far the `changes` topic has been read."""
        self.refused: list[tuple[Any, str]] = []
        """Each bad change's record, and the reason."""
        self._changed: list[tuple[int, Campaign]] = []
        self._engines: dict[int, Engine] = {}
        self._more = asyncio.Event()

    @cached_property
    def latest(self) -> dict[str, Campaign]:
        return dict(self._first)

    @cached_property
    def _first(self) -> dict[str, Campaign]:
        return {row.campaign: row for row in _ROWS.validate_json(self.setup.campaigns)}

    def engine(self, changes: int) -> Engine:
        """With the changes before this offset, which must have been read."""
        if (engine := self._engines.get(changes)) is None:
            rows = self._first | {row.campaign: row for at, row in self._changed if at < changes}
            engine = self._build(list(rows.values()))
            self._engines = dict([*self._engines.items(), (changes, engine)][-_ENGINES:])
        return engine

    async def reach(self, changes: int) -> None:
        while self.read < changes:
            self._more.clear()
            await self._more.wait()

    async def follow(self, reader: PartitionReader) -> None:
        while True:
            for record in await reader.read():
                self.add(record)
            self._more.set()

    def add(self, record: Any) -> None:
        if record.offset < self.read:
            return
        try:
            row = self.changed_row(record.value)
        except InputError as error:
            self.refused.append((record, str(error)))
        else:
            self.latest[row.campaign] = row
            self._changed.append((record.offset, row))
        self.read = record.offset + 1

    def changed_row(self, message: bytes | None) -> Campaign:
        """The campaign as this change would leave it."""
        try:
            cells = orjson.loads(message or b"")
        except orjson.JSONDecodeError as error:
            raise InputError(f"the change is not JSON: {error}") from None
        if not isinstance(cells, dict):
            raise InputError("the change is not a JSON object")
        if (version := cells.pop("format_version", 1)) != 1:
            raise InputError(f"the change has format_version {version}, which needs a newer adpace")
        fields = parse_campaign_fields(cells, self.input, self.settings.timezone)
        if (name := fields.get("campaign")) is None:
            raise InputError("the change names no campaign")
        if name not in self.latest and "budget" not in fields:
            hint = suggest(name, self.latest) if len(self.latest) <= 1000 else ""
            hint = hint if hint.startswith("Did") else ""
            raise InputError(f"the run has no campaign {name!r}; a new one needs a budget. {hint}")
        try:
            row = Campaign(**(dict(self.latest[name]) if name in self.latest else {}) | fields)
        except ValidationError as error:
            raise InputError(f"campaign {name!r}: {explain(error)}") from None
        trial = self._build([row])  # A pacer that lacks something would stop the whole run.
        trial.rules(trial.start(self.setup.start))
        return row

    def _build(self, rows: list[Campaign]) -> Engine:
        campaigns = Campaigns.of(rows, self.settings)
        return Engine(self.settings, campaigns, self.setup.plan, self._pacers)
