"""One partition's window of an ad server's events, from its records to a tally."""

import json
from types import SimpleNamespace

import pytest

from pacer.ledger.timeline import BEGINNING, Timeline
from pacer.model.campaigns import Campaign
from pacer.model.rules import Rules
from producers.kafka.records import Records
from producers.readers.settings import ReadSettings
from streams.input.backlog import Backlog
from streams.input.event_tally import EventSorter
from streams.input.left_out import LeftOut
from streams.messages.decoder import decoder_for
from streams.records.run import Cursor
from tests.cases import MIDNIGHT, engine_of, won_by

SECOND = 10**6
SHEET = [{"campaign": "a", "budget": 9}, {"campaign": "7", "budget": 9, "billing": "impression"}]
NOON = MIDNIGHT + 12 * 3600 * SECOND


def sort(events, open_from=BEGINNING, **options):
    """All that the window at noon makes of these events: its tally, its money and its faults."""
    engine = engine_of(SHEET)
    values = [
        each and json.dumps({"id": 1, "ts": NOON / SECOND} | each).encode() for each in events
    ]
    records = [
        SimpleNamespace(offset=at, key=None, value=value, timestamp=NOON // 1000)
        for at, value in enumerate(values)
    ]
    decode = decoder_for(ReadSettings(**options), "UTC", "events", events=True)
    backlog, end = Backlog(Cursor(0, 0), decode, engine.settings, None), NOON + 60 * SECOND
    backlog.add(Records.of("events", 0, records), len(records), NOON)
    backlog.has_passed(NOON, end)
    left_out = LeftOut(window := backlog.close(NOON, end, end))
    timeline = Timeline.of(engine.settings, [Campaign(**row) for row in SHEET])
    rules = Rules(multiplier=0.5)
    found = EventSorter(engine, timeline, rules, open_from).sort(window, left_out)
    tally = found.tally + found.details.tally(engine.campaigns, rules)
    return tally, found, left_out


def test_events_are_tallied_by_how_each_campaign_is_billed():
    events = [
        {"type": "search", "slots": 3},
        {"type": "impression", "campaign": "a", "price": 0.5, "pctr": 0.1},
        {"type": "click", "campaign": "a", "price": "0.5"},
        {"type": "impression", "campaign": 7, "price": 0.02, "pctr": 0.2, "value": 0.03},
        {"type": "click", "campaign": 7, "price": 0.02},
        {"type": "click", "campaign": "a", "price": "half"},
        {"type": "impression", "campaign": "a", "price": 0.5},
        {"type": "view"},
        {"type": "search", "ts": "soon"},
    ]
    tally, _, left_out = sort([*events, None])
    reasons = dict(left_out.rejected)
    assert [reasons[place].split()[0] for place in (5, 6, 8)] == ["price", "pctr", "ts"]
    assert list(reasons) == [5, 6, 7, 8, 9]

    assert (tally.searches, tally.slots) == (1, 3)
    won = won_by(tally, engine_of(SHEET).campaigns)
    assert {name: list(row.values()) for name, row in won.items()} == {
        "a": [1, 10**9, 500_000, 10**8, 50_000, 100_000],
        "7": [1, 10**9, 20_000, 2 * 10**8, 20_000, 30_000],
    }


@pytest.mark.parametrize(("unit", "scale"), [("units", 1), ("cents", 100), ("micros", 10**6)])
def test_an_event_is_in_the_money_unit_and_so_is_its_limit(unit, scale):
    ad = {"type": "impression", "campaign": "7", "pctr": 0.1}
    money = [{"price": 2000 * scale, "value": 3 * scale}, {"price": 0}, {"price": 2e9 * scale}]
    _, found, left_out = sort([ad | each for each in money], money_unit=unit)
    assert found.details.price.tolist() == [2000, 0, 2e9]
    assert found.details.value.tolist()[:2] == pytest.approx([3, float("nan")], nan_ok=True)
    assert found.money.campaign.tolist() == [1, 1, -1]
    assert left_out.rejected == [
        (2, "price: should be at most 1,000,000,000 in whole units of the currency")
    ]


@pytest.mark.parametrize(
    ("seconds", "billed"),
    [(-12 * 3600 - 1, False), (-12 * 3600, True), (3600, True), (3601, False)],
)
def test_money_is_billed_from_the_first_open_day_to_an_hour_ahead(seconds, billed):
    click = {"type": "click", "campaign": "a", "price": 1, "ts": NOON / SECOND + seconds}
    _, found, left_out = sort([click], open_from=MIDNIGHT)
    assert found.money.campaign.tolist() == [0 if billed else -1]
    assert [letter[1] is not None for letter in left_out.letters()] == [True] * (not billed)


def test_late_impressions_still_teach_the_pacer_and_a_repeat_does_not():
    shown = {"type": "impression", "campaign": "a", "price": 1, "pctr": 0.5}
    tally, _, left_out = sort([shown | {"ts": NOON / SECOND - 30}, shown, shown | {"id": 2}])
    assert (tally.wins.counts[0, 0], tally.duplicates, left_out.late) == (2, 1, [])
