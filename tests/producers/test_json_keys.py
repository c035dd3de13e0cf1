"""A key is found under any of its spellings, in any record of a file or message of a topic."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from producers.messages import decode_messages
from producers.readers import jsonfile
from producers.readers.jsonscan import outline
from producers.readers.settings import ReadSettings
from tests.reading import SEARCHES, T0, plain, read, saved

SPELLINGS = {
    "id": ["search_id", "Search ID"],
    "ts": ["timestamp", "TS"],
    "query": ["searchTerm"],
    "slots": ["Slots"],
    "reserve": ["Reserve (EUR)"],
    "candidates": ["Candidates"],
    "campaign": ["campaign_id", "Campaign"],
    "item": ["itemId"],
    "bid": ["Bid"],
    "pctr": ["pCTR"],
    "pcvr": ["pCVR"],
    "shown_at": ["shownAt"],
    "clicked": ["click"],
}


def respelled(value, spell):
    if isinstance(value, dict):
        return {spell(key): respelled(each, spell) for key, each in value.items()}
    return [respelled(each, spell) for each in value] if isinstance(value, list) else value


def decoded(searches, **options):
    texts = [json.dumps(search).encode() for search in searches]
    found = decode_messages(texts, ReadSettings(**options), "UTC")
    assert found.faults == []
    return plain(found.batch)


def lines(searches):
    return "".join(json.dumps(search) + "\n" for search in searches)


@settings(max_examples=40)
@given(st.sets(st.sampled_from(list(SPELLINGS))), st.randoms(use_true_random=False))
def test_messages_may_each_spell_keys_their_own_way(keys, luck):
    def spell(key):
        return luck.choice([key, *SPELLINGS[key]]) if key in keys else key

    assert decoded(respelled(SEARCHES, spell)) == decoded(SEARCHES)


@pytest.mark.parametrize("key", SPELLINGS)
def test_a_spelling_that_first_comes_late_in_a_file_is_read(key, tmp_path, monkeypatch):
    monkeypatch.setattr(jsonfile, "_SAMPLE_BYTES", len(lines(SEARCHES)))
    later = respelled(SEARCHES, lambda each: SPELLINGS[key][0] if each == key else each)
    assert later != SEARCHES
    assert read(saved(tmp_path, lines(SEARCHES + later))) == read(SEARCHES + SEARCHES)


def one(**ad):
    return {"id": "s", "ts": T0, "candidates": [{"bid": 1, "pctr": 0.5} | ad]}


def campaigns(searches):
    return [search["candidates"][0].get("campaign") for search in searches]


def test_two_spellings_are_one_field_unless_a_first_record_has_both(tmp_path):
    mixed = [one(campaign="north"), one(campaign_id=7)]
    both = [one(campaign="north", campaign_id=1), one(campaign_id=7)]
    for source in (lambda rows: rows, lambda rows: saved(tmp_path, lines(rows))):
        assert campaigns(read(source(mixed))) == ["north", "7"]
        assert campaigns(read(source(both))) == ["north", None]


def test_a_mapping_turns_other_names_off():
    searches = [one(campaign_id="a"), one(Owner="b")]
    assert campaigns(decoded(searches, columns={"campaign": "owner"})) == [None, "b"]


def test_an_object_or_a_percentage_under_another_spelling_is_left_alone():
    assert decoded([one(click={"url": "x"}, **{"pcvr (%)": 0.5})]) == decoded([one()])


def test_the_scan_finds_every_key_however_many_there_are():
    keys = [f"k{number}" for number in range(10_000)] + ['a"b', "a\\b", "a\nb", "é", ""]
    text = json.dumps([dict.fromkeys(keys, "value")] * 2, separators=(",", " : ")).encode()
    _, spans = outline(np.frombuffer(text, np.uint8), np.array([0, len(text)]), 10)
    assert {json.loads(text[start:end]) for start, end in spans.tolist()} == set(keys)
