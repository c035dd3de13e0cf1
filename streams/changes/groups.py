"""Enters a change to a budget group at its own time, also where later ones were written before it.

Each campaign's history has only the shared fields that a change gave, or that it took on joining.
So of each field the latest timestamp holds for the whole group, as it does for one campaign.
"""

from collections import defaultdict
from collections.abc import Collection

from pacer.model.campaigns import GROUP_FIELDS, Campaign
from streams.changes.history import Change, Fields, History


def shared_part(fields: Fields) -> Fields:
    return {key: fields[key] for key in GROUP_FIELDS if key in fields}


def spread_in_time(
    history: History[Campaign], change: Change, given: dict[int, Fields], others: Collection[int]
) -> set[int]:
    """Bring a change's groups into line, from its time on. Return the campaigns that it reached.

    `given` has the fields that it gave, by campaign, and is in the history already. `others` are
    the latest members of those campaigns' groups.
    """
    by_group = defaultdict[str, list[int]](list)
    for number in sorted({*given, *others, *history.changed_after(change.stamp)}):
        rows = map(history.value, history.versions_since(number, change.stamp))
        for name in {row.budget_group for row in rows if row.budget_group}:
            by_group[name].append(number)
    reached = set[int]()
    for name, numbers in by_group.items():
        if not given.keys().isdisjoint(numbers):
            reached |= _Group(history, name, numbers).follow(change, given)
    return reached


class _Group:
    def __init__(self, history: History[Campaign], name: str, numbers: list[int]) -> None:
        self._history, self._name, self._numbers = history, name, numbers
        self._reached = set[int]()

    def follow(self, change: Change, given: dict[int, Fields]) -> set[int]:
        members = self._members_at(change.stamp)
        if given.keys().isdisjoint(members):
            return set()
        # 1. Those that join take the fields of one that was there, and all take those given.
        stayed = [row for at, row in members.items() if "budget_group" not in given.get(at, {})]
        gave: Fields = {}
        for number in sorted(members.keys() & given.keys()):
            gave |= shared_part(given[number])
        wanted = shared_part(vars((stayed or [*members.values()])[0])) | gave
        for number, row in members.items():
            # Given though it is the same, lest a change that is stamped earlier replace it.
            missing = {key: cell for key, cell in gave.items() if key not in given.get(number, {})}
            self._enter(number, change, missing | _differences(row, wanted))
        # 2. At each later change, do the same for those whose joining it did not know of.
        for (stamp, edge), changes in sorted(self._later_changes(change.stamp).items()):
            before, members = members, self._members_at(stamp)
            stayed_on = before.keys() & members.keys()
            if members and not stayed_on:  # The group begins anew.
                wanted = shared_part(vars(next(iter(members.values()))))
            for number, fields in changes:
                wanted |= shared_part(fields) if number in stayed_on else {}
            for number, row in members.items():
                then = change._replace(stamp=stamp, edge=edge)
                self._enter(number, then, _differences(row, wanted))
        return self._reached

    def _members_at(self, stamp: int) -> dict[int, Campaign]:
        history, members = self._history, {}
        for number in self._numbers:
            first = history.versions_since(number, stamp)[0]
            made = history.change(first).stamp <= stamp
            if made and (row := history.value(first)).budget_group == self._name:
                members[number] = row
        return members

    def _later_changes(self, stamp: int) -> dict[tuple[int, int], list[tuple[int, Fields]]]:
        found = defaultdict(list)
        for number in self._numbers:
            for change in map(self._history.change, self._history.versions_since(number, stamp)):
                if change.stamp > stamp:
                    found[change.stamp, change.edge].append((number, change.fields))
        return found

    def _enter(self, number: int, change: Change, fields: Fields) -> None:
        if fields:
            self._history.add(number, change._replace(fields=fields))
            self._reached.add(number)


def _differences(row: Campaign, wanted: Fields) -> Fields:
    return {key: cell for key, cell in wanted.items() if getattr(row, key) != cell}
