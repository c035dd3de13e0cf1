"""Seeded sets of events and changes, with all the disorder that a ledger must not care about.

Times are seconds and money is whole millionths, as in testbed.ledger.reference.
"""

from dataclasses import dataclass

from pacer.model.campaigns import Campaign

DAY = 86_400
_MONEY = ("budget", "spent_before", "price")
_SHEET = [
    {"campaign": "daily", "budget": 20},
    {"campaign": "per-view", "budget": 15, "billing": "impression"},
    {"campaign": "ending", "budget": 10},
    {"campaign": "total", "budget": 45, "budget_type": "total", "spent_before": 5},
    {"campaign": "monthly", "budget": 30, "budget_type": "monthly", "spent_before": 4},
    {"campaign": "average", "budget": 4, "budget_type": "average", "spent_before": 110},
    {"campaign": "left", "budget": 25, "budget_group": "brand"},
    {"campaign": "right", "budget": 25, "budget_group": "brand"},
    {"campaign": "joining", "budget": 12},
]


@dataclass
class Case:
    sheet: list
    changes: list
    """As they are sent."""
    reached: list
    """The same, with one for each campaign of a group that a change reaches."""
    events: list


def random_case(drawn, start, end, events=120, changes=8):
    """Everything is stamped between these two times."""
    sheet = [
        row | {key: row[key] * 10**6 for key in _MONEY if key in row} for row in map(dict, _SHEET)
    ]
    sheet[2]["end"], sheet[3]["end"] = (start // DAY + 1) * DAY, end + 30 * DAY
    names, group = [row["campaign"] for row in sheet], ["left", "right"]
    case, shared = Case(sheet, [], [], []), sheet[6]["budget"]
    for at in sorted(drawn.sample(range(start, end), changes)):
        name = drawn.choice([each for each in names if each != "average"])
        change = {"campaign": name, "at": at, "budget": drawn.randrange(50 * 10**6)}
        if name == "joining" and name not in group:
            change = {"campaign": name, "at": at, "budget_group": "brand"}
            group.append(name)
        elif name in group:
            shared = change["budget"]
        elif name == "daily" and drawn.random() < 0.3:
            change["budget_type"] = "monthly"
        case.changes.append(change)
        reached = [change] if name not in group else [change | {"budget": shared}]
        if name in group and "budget" in change:
            reached += [change | {"campaign": other} for other in group if other != name]
        case.reached += reached
    for number in range(events):
        name = drawn.choice(names)
        event = {"id": f"e{number}", "ts": drawn.randrange(start, end), "campaign": name}
        event["price"] = drawn.randrange(10**9 // events)
        kinds = ["impression"] + ["click"] * (drawn.random() < 0.8)
        case.events += [event | {"type": kind} for kind in kinds]
        if drawn.random() < 0.25:
            wrong = {"price": event["price"] + 1} if drawn.random() < 0.3 else {}
            case.events.append(event | {"type": "refund"} | wrong)
    return case


def shuffled_batches(drawn, events, batches):
    """The events in any order, a third of them twice or more, over several lists."""
    copies = events + drawn.choices(events, k=len(events) // 3)
    drawn.shuffle(copies)
    cuts = sorted(drawn.choices(range(len(copies)), k=batches - 1))
    return [copies[a:b] for a, b in zip([0, *cuts], [*cuts, len(copies)], strict=True)]


def as_campaign(row):
    return Campaign(**as_sent(row) | ({"end": row["end"] * 10**6} if "end" in row else {}))


def as_sent(cells):
    """With money in the currency, and without what only the reference needs."""
    sent = {key: value / 10**6 if key in _MONEY else value for key, value in cells.items()}
    sent.pop("at", None)
    return sent | ({"pctr": 0.5} if cells.get("type") == "impression" else {})
