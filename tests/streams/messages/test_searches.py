import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.model.calendar import to_iso
from producers.log.json_texts import encode_messages
from producers.readers.settings import ReadSettings
from streams.messages.searches import decode_messages, parse_time
from tests.reading import SEARCHES, T0, logs, plain

OPTIONS = ReadSettings()
GOOD = [json.dumps(search).encode() for search in SEARCHES]
FINE = [
    *GOOD,
    json.dumps(SEARCHES[0], indent=2).encode(),
    b'{"id":7,"ts":1772442904.25}',
    b'{"id":"a","ts":1772442904123456999,"candidates":null}',
    b'{"id":"a","ts":"2026-03-02 09:15:04.1234567+01:00","x":[[{"y":1e300}]]}',
    b'{"id":"a","id":"b","ts":"1772442904"}',
    b'{"id":"\\ud83d\\ude00","ts":1,"candidates":[{"campaign":5,"bid":"1,234","pctr":"3%"}]}',
    b'{"id":"a","ts":1,"slots":2.0,"candidates":[{"bid":1.234,"clicked":"yes","shown_at":1}]}',
    b'{"id":"a","ts":1,"candidates":[{"bid":12,"clicked":0,"pcvr":null}]}',
    b'\xef\xbb\xbf{"id":"a","ts":1}\t',
    b'{"Search ID":"a","time":1,"candidates":[{"campaign_id":"c","BID":1,"pCTR":0.5}]}',
    b'{"id":"a","ts":1,"time":2,"candidates":[{"item":"i","item_id":"j","bid":1,"click":true}]}',
]
MIXED_TYPES = b'{"id":"a","ts":1,"candidates":[{"bid":1},{"bid":"1"}]}'
"""Arrow cannot parse this, so its whole batch goes to orjson."""
BAD = [
    *(None, b"", b" \n", b"null", b"[]", b"7", b"{}", b"}", b"\xff\xfe", b"\0"),
    b'{"id":"a","ts":1,"x":',
    b'{"id":"a","ts":1,"x":"',
    b"1}",
    b'{"id":"a","ts":1} {"id":"b","ts":1}',
    b'{"id":"a","ts":1}\n{"id":"b","ts":1}',
    b'{"id":"a","ts":1}\0',
    b'{"id":"a","ts":1,"x":NaN}',
    b'{"id":"a","ts":1,"x":-Infinity}',
    b'{"id":"a","ts":1,"x":1e999}',
    b'{"id":"a","ts":1,"x":' + b"9" * 400 + b"}",
    b'{"id":"a","ts":1,"x":"\xff"}',
    b'{"id":"\\udc00","ts":1}',
    b'{"id":"a","ts":1,"x":"\\ud83d"}',
    b'{"id":"a","ts":1,"x":"\\ud83d\\ude00\\ude00"}',
    b'{"id":"a","ts":true}',
    b'{"id":{"a":1},"ts":1}',
    b'{"id":"a","ts":1e30}',
    b'{"id":"a","ts":99999999999999999999999}',
    b'{"id":"a","ts":"03/04/2026"}',
    b'{"id":"a","ts":1,"candidates":{}}',
    b'{"id":"a","ts":1,"candidates":[null]}',
    b'{"id":"a","ts":1,"candidates":[{"campaign":"c","bid":1}]}',
    b'{"id":"a","ts":1,"candidates":[{"bid":1,"pctr":7}]}',
    b'{"id":"a","ts":1,"x":' + b"[" * 100 + b"]" * 100 + b"}",
]


def decode(values, options=OPTIONS):
    return decode_messages(values, options, "UTC")


def verdicts(values):
    decoded = decode(values)
    found = dict(decoded.faults) | dict(zip(decoded.origins, plain(decoded.batch), strict=True))
    assert len(decoded.faults) + len(decoded.origins) == len(values)
    return [found[place] for place in range(len(values))]


def test_good_messages_keep_their_order_and_bad_ones_their_place():
    decoded = decode([BAD[0], GOOD[0], b"{", GOOD[1], GOOD[2]])
    assert plain(decoded.batch) == SEARCHES
    assert decoded.origins.tolist() == [1, 3, 4]
    assert [place for place, _ in decoded.faults] == [0, 2]
    assert len(decode([]).batch) == 0


def test_each_message_has_the_same_verdict_alone_after_good_ones_and_among_all():
    alone = [verdicts([value])[0] for value in FINE + BAD]
    assert [type(verdict) for verdict in alone] == [dict] * len(FINE) + [str] * len(BAD)
    assert [verdicts([*GOOD * 3, value])[-1] for value in FINE + BAD] == alone
    assert verdicts(FINE + BAD) == alone


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from(FINE),
    st.integers(0, 300),
    st.integers(0, 4),
    st.text('{}[]",:\\ \n01e.-Nu', max_size=3),
)
def test_a_damaged_message_has_one_verdict_from_both_parsers(value, at, length, insert):
    at %= len(value)
    damaged = value[:at] + insert.encode() + value[at + length :]
    assert verdicts([*GOOD * 3, damaged])[-1] == verdicts([damaged, MIXED_TYPES])[0]


@pytest.mark.parametrize(
    ("rest", "reason"),
    [
        ({"ads": [{"campaign": "a", "bid": 1}]}, "set input.columns.candidates=ads"),
        ({"campaign": "a", "bid": 1, "pctr": 0.1}, "lists its candidates under 'candidates'"),
        ({"type": "click", "campaign": "a", "price": 1}, 'mode = "steering"'),
        ({"ads": [{"bid": 1}], "candidates": []}, None),
        ({"type": "search", "organic": [{"url": "a"}, 1]}, None),
    ],
)
def test_a_message_of_another_shape_does_not_pass_for_an_empty_search(rest, reason):
    message = json.dumps({"id": "x", "ts": 1} | rest).encode()
    decoded = decode_messages([b"}", message, GOOD[0]], OPTIONS, "UTC")
    assert decoded.origins.tolist() == ([2] if reason else [1, 2])
    assert decoded.batch["id"].to_pylist() == (["007"] if reason else ["x", "007"])
    assert (reason or "JSON") in decoded.faults[-1][1]


def test_a_huge_message_is_a_fault():
    assert "limit of 16 MiB" in decode([b'{"id":"' + b"x" * (16 << 20) + b'"}']).faults[0][1]


def test_messages_use_the_column_mapping():
    options = ReadSettings(columns={"id": "key", "bid": "max.cents"}, money_unit="cents")
    message = b'{"key":"a","ts":1,"candidates":[{"max":{"cents":80}}]}'
    decoded = decode([message, GOOD[0]], options)
    assert plain(decoded.batch) == [
        {"id": "a", "ts": 10**6, "candidates": [{"bid": 0.8, "pctr": 1}]}
    ]
    assert decoded.faults == [(1, "key is missing")]


@pytest.mark.slow
@settings(max_examples=40)
@given(logs)
def test_encoding_and_decoding_changes_nothing(searches):
    batch = decode([json.dumps(search).encode() for search in searches]).batch
    assert plain(batch) == searches
    encoded = encode_messages(batch)
    assert [json.loads(m) for m in encoded] == [s | {"ts": to_iso(s["ts"])} for s in searches]
    assert plain(decode(encoded).batch) == searches
    assert encode_messages(batch.slice(1)) == encoded[1:]


def test_single_times():
    for value in (T0, T0 // 1000, T0 / 1e6, to_iso(T0), "2026-03-02 10:15:04"):
        assert parse_time(value, OPTIONS, "Europe/Paris") == T0
    for value in (None, True, [], "soon", -1, float("nan"), 10**40):
        with pytest.raises(ValueError, match="should be a time"):
            parse_time(value, OPTIONS, "UTC")
