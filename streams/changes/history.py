"""The changes of one campaign, or of the settings. Of each field, the latest stamped holds."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

from pacer.errors import InputError
from pacer.ledger.timeline import BEGINNING

Value = TypeVar("Value")


class Change(NamedTuple):
    fields: dict[str, Any]
    offset: int = -1
    stamp: int = BEGINNING
    """Its Kafka timestamp, in microseconds."""
    edge: int = BEGINNING
    """The first window edge after that."""


class History(Generic[Value]):
    __slots__ = ("_apply", "changes", "values")

    def __init__(
        self, first: Value, apply: Callable[[Value, dict[str, Any]], Value], created: Change
    ) -> None:
        """`apply` raises InputError if the fields cannot go with the value."""
        self._apply = apply
        self.changes = [created]
        """In order of time."""
        self.values = [first]
        """As each change leaves it."""

    def add(self, change: Change, value: Value | None = None) -> None:
        """`value` is the latest with this change, if that is known already."""
        if change.stamp < (created := self.changes[0]).stamp:
            change = change._replace(stamp=created.stamp, edge=created.edge)
        at = len(self.changes)
        while self.changes[at - 1].stamp > change.stamp:
            at -= 1
        self.changes.insert(at, change)
        if value is not None and at == len(self.values):
            self.values.append(value)
        else:
            self.values[at:] = self._folded(self.values[at - 1], self.changes[at:])

    def at(self, offset: int, as_of: int | None) -> Value:
        """With the changes before this offset that are in force then, or else all, as written."""
        if len(self.changes) == 1:
            return self.values[0]
        chosen = [each for each in self.changes[1:] if each.offset < offset]
        if as_of is None:
            chosen.sort(key=lambda change: change.offset)
        else:
            chosen = [each for each in chosen if each.edge <= as_of]
        if chosen == self.changes[1 : len(chosen) + 1]:
            return self.values[len(chosen)]
        return [*self._folded(self.values[0], chosen)][-1]

    def forget(self, offset: int, before: int) -> None:
        """Drop the changes that others had wholly replaced by then."""
        replaced: set[str] = set()
        for at in range(len(self.changes) - 1, 0, -1):
            change = self.changes[at]
            if change.offset < offset and change.edge <= before:
                if change.fields.keys() <= replaced:
                    del self.changes[at], self.values[at]
                replaced |= change.fields.keys()

    def _folded(self, value: Value, changes: list[Change]) -> Iterator[Value]:
        """Each was checked against the latest value. Out of order, it may have to wait for more."""
        waiting: dict[str, Any] = {}
        for change in changes:
            waiting |= change.fields
            with suppress(InputError):
                value, waiting = self._apply(value, waiting), {}
            yield value
