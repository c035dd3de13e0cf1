import json
import math

import pyarrow as pa
import pytest

from pacer.errors import InputError
from producers.readers.settings import ReadSettings
from streams.messages.decoder import decoder_for

TS = 1_772_409_600_000_000
HEAD = {"id": "e", "ts": "2026-03-02T00:00:00Z"}
CLICK = HEAD | {"type": "click", "campaign": "a", "price": 0.67}
SHOWN = CLICK | {"type": "impression", "pctr": 0.1}


def decode(events, topic="events", **options):
    values = [e if e is None or isinstance(e, bytes) else json.dumps(e).encode() for e in events]
    decoder = decoder_for(ReadSettings(**options), "UTC", topic, events=True)
    return decoder(pa.array(values, pa.binary()))


def rows(events, **options):
    decoded = decode(events, **options)
    assert decoded.faults == []
    return [
        tuple(None if isinstance(v, float) and math.isnan(v) else v for v in row.values())
        for row in decoded.batch.to_pylist()
    ]


@pytest.mark.parametrize("neighbour", [0.1, "0.1"])
def test_minus_zero_is_zero_whatever_else_is_in_the_batch(neighbour):
    numbers = ("price", "pctr", "value")
    events = [SHOWN | dict.fromkeys(numbers, each) for each in (-0.0, neighbour)]
    first = decode(events).batch.to_pylist()[0]
    assert [repr(first[name]) for name in numbers] == ["0.0"] * 3


@pytest.mark.parametrize("neighbour", [1.5, HEAD["ts"]])
def test_a_time_with_any_exponent_is_a_number_whatever_else_is_in_the_batch(neighbour):
    decoded = decode([CLICK | {"ts": ts} for ts in (5e-324, 1e300, neighbour)])
    assert decoded.batch["ts"][0].as_py() == 0
    [(place, reason)] = decoded.faults
    assert (place, reason.endswith("should be a time from 1970 to 2199")) == (1, True)


def test_each_type_has_its_own_fields():
    events = [
        HEAD | {"type": "search"},
        HEAD | {"type": "search", "slots": 3, "id": 7},
        SHOWN | {"value": 2},
        CLICK | {"campaign": 12},
        CLICK | {"type": "refund"},
    ]
    assert rows(events) == [
        ("e", TS, 0, "", None, None, None, 1),
        ("7", TS, 0, "", None, None, None, 3),
        ("e", TS, 1, "a", 0.67, 0.1, 2, 0),
        ("e", TS, 2, "12", 0.67, None, None, 0),
        ("e", TS, 3, "a", 0.67, None, None, 0),
    ]


def test_no_messages_give_no_rows():
    assert rows([]) == []


@pytest.mark.parametrize("other", ["x", -1, [1], {"a": 1}])
def test_a_field_that_the_type_lacks_may_hold_anything(other):
    search = HEAD | {"type": "search"}
    odd = [search | {"campaign": other, "price": other}, CLICK | {"value": other, "slots": other}]
    assert rows([SHOWN, *odd, SHOWN]) == rows([SHOWN, search, CLICK, SHOWN])


def test_events_take_the_spellings_that_searches_do():
    spelled = {
        "Event_Type": "CLICK",
        "event_id": "e",
        "timestamp": TS // 1000,
        "campaignId": " a ",
        "Price": "0.67",
    }
    assert rows([spelled, CLICK]) == rows([CLICK, CLICK])


def test_a_mapping_reaches_nested_fields_and_the_users_own_words():
    event = {"kind": "AD_TAP", "meta": {"uid": "e", "at": TS}, "ad": "a", "value": {"micros": 67e4}}
    columns = {"type": "kind", "id": "meta.uid", "ts": "meta.at", "campaign": "ad"}
    options = {"types": {"click": ["ad_tap", "tap"]}, "money_unit": "micros"}
    assert rows([event], columns=columns | {"price": "value.micros"}, **options) == rows([CLICK])


def test_a_topics_own_settings_are_laid_over_the_rest():
    event = {"id": "e", "when": TS, "campaign": "a", "cents": 67, "type": {"of": "phone"}}
    own = {"type": "click", "columns": {"price": "cents"}, "money_unit": "cents"}
    options = {"columns": {"ts": "when"}, "topics": {"ads.clicks": own}}
    assert rows([event], topic="ads.clicks", **options) == rows([CLICK])
    assert len(decode([event], topic="other", **options).faults) == 1


def test_one_word_cannot_name_two_types():
    with pytest.raises(InputError, match="'Tap' for click and for refund"):
        decode([], types={"click": "tap", "refund": "Tap"})


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (CLICK | {"price": -1}, "price is '-1': should be a finite number, 0 or more"),
        (CLICK | {"price": "inf"}, "price is 'inf': should be a finite number, 0 or more"),
        (CLICK | {"price": "nan"}, "price is 'nan': should be a finite number, 0 or more"),
        (CLICK | {"price": True}, "price is 'true': should be a number"),
        (CLICK | {"price": None}, "price is missing"),
        (CLICK | {"price": [1]}, "price is '[1]': should be a single value"),
        (CLICK | {"campaign": " "}, "campaign is missing"),
        (CLICK | {"id": ""}, "id is missing"),
        (CLICK | {"ts": "soon"}, "ts is 'soon': should be a time"),
        (CLICK | {"type": "view"}, "type is 'view': should be search, impression, click or refund"),
        (HEAD, "type is missing"),
        (SHOWN | {"pctr": None}, "pctr is missing"),
        (SHOWN | {"pctr": 2}, "pctr is '2': should be a number from 0 to 1"),
        (SHOWN | {"value": {"a": 1}}, "value is '{\"a\":1}': should be a single value"),
        (HEAD | {"type": "search", "slots": 1.5}, "slots is '1.5': should be a whole number"),
        (b"[]", "not a JSON object"),
        (None, "the message is empty"),
    ],
)
def test_a_bad_event_is_named_and_spoils_no_other(event, reason):
    decoded = decode([CLICK, event, SHOWN])
    assert [(place, why[: len(reason)]) for place, why in decoded.faults] == [(1, reason)]
    assert decoded.origins.tolist() == [0, 2]
    assert decoded.batch["kind"].to_pylist() == [2, 1]


def test_a_huge_price_is_left_for_the_ledger_to_refuse():
    assert rows([CLICK | {"price": 2e9}])[0][4] == 2e9
