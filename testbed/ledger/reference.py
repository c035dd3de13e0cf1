"""The ledger's meaning in plain Python, with exact integers, for other ledgers to be held against.

Times are seconds, money is whole millionths, and days are those of UTC.
"""

from collections import defaultdict
from datetime import UTC, datetime
from fractions import Fraction
from functools import cache

DAY = 86_400


def reference(sheet, changes, events, window, began=0):
    """{(day, campaign): (spend, overdelivery, refunded, clicks)}.

    Each change has its `at`, and names every campaign that it reaches. An average budget is known
    only while its amount stays the same.
    """
    changes = sorted(changes, key=lambda change: change["at"])
    first = {row["campaign"]: row for row in sheet}
    created = {}
    for change in changes:
        if change["campaign"] not in first:
            first[change["campaign"]], created[change["campaign"]] = change, change["at"]

    def edge(change):
        return (int(change["at"]) // window + 1) * window

    @cache
    def row_at(name, second):
        row = dict(first[name])
        for change in changes:
            if change["campaign"] == name and edge(change) <= second:
                row |= change
        return row

    def budget_of(name, second):
        """The campaigns on the same budget."""
        group = row_at(name, second).get("budget_group")
        shared = (each for each in first if row_at(each, second).get("budget_group") == group)
        return tuple(shared) if group else (name,)

    def stretch_of(name, moment):
        starts = [moment // DAY * DAY]
        for change in changes:
            at, other = edge(change), change["campaign"]
            if at <= moment and change is not first[other]:
                group = row_at(name, at).get("budget_group")
                theirs = [row_at(other, each).get("budget_group") for each in (at - 1, at)]
                starts += [at] * bool(other == name or (group and group in theirs))
        return max(starts)

    def cells(event):
        return tuple(event[key] for key in ("id", "ts", "campaign", "price"))

    refunds = {cells(event) for event in events if event["type"] == "refund"}
    once = {(event["type"], event["id"]): event for event in events if event["type"] != "refund"}
    rows, costs = defaultdict(lambda: [0, 0, 0, 0]), defaultdict(int)
    for event in once.values():
        name, moment = event["campaign"], int(event["ts"])
        row = row_at(name, moment)
        moment = max(moment, int(max(row.get("start") or 0, created.get(name, 0))) // DAY * DAY)
        if row.get("end"):
            moment = min(moment, ((row["end"] - 1) // DAY + 1) * DAY - 1)
        day, billed = moment // DAY * DAY, event["type"] == row.get("billing", "click")
        if billed and cells(event) in refunds:
            rows[day, name][2] += event["price"]
            continue
        rows[day, name][3] += event["type"] == "click"
        costs[stretch_of(name, moment), name] += event["price"] * billed

    def spend(names, since, day):
        return sum(
            rows[on, name][0] for on, name in list(rows) if name in names and since <= on <= day
        )

    def room(names, start):
        row, day = row_at(names[0], start), start // DAY * DAY
        kind, amount = row.get("budget_type", "daily"), row["budget"]
        before = sum(first[name].get("spent_before", 0) for name in names)
        if kind == "daily":
            return amount - spend(names, day, day)
        if kind == "total":
            return amount - before - spend(names, 0, day)
        month = month_of(day)
        so_far = before * (month == month_of(began)) + spend(names, month, day)
        if kind == "monthly":
            return amount - so_far
        return min(2 * amount - spend(names, day, day), amount * 304 // 10 - so_far)

    for start in sorted({start for start, _ in costs}):
        for names in {budget_of(name, start) for at, name in costs if at == start}:
            own = [costs.get((start, name), 0) for name in names]
            billed = shares(max(min(sum(own), room(names, start)), 0), own)
            for name, cost, part in zip(names, own, billed, strict=True):
                row = rows[start // DAY * DAY, name]
                row[0], row[1] = row[0] + part, row[1] + cost - part
    return {key: tuple(row) for key, row in rows.items() if any(row)}


def month_of(day):
    return day - (datetime.fromtimestamp(day, UTC).day - 1) * DAY


def shares(whole, costs):
    """In proportion. Odd millionths go to the largest remainders."""
    exact = [Fraction(whole * cost, sum(costs) or 1) for cost in costs]
    order = sorted(range(len(costs)), key=lambda at: int(exact[at]) - exact[at])
    lucky = order[: whole - sum(map(int, exact))]
    return [int(part) + (at in lucky) for at, part in enumerate(exact)]
