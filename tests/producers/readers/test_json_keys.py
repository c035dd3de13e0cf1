"""A key is found under any of its spellings, in any record of a file or message of a topic."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.errors import InputError
from producers.readers.formats.json import files as json_files
from producers.readers.formats.json.scan import outline
from producers.readers.settings import ReadSettings
from streams.messages.searches import decode_messages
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


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sets(st.sampled_from(list(SPELLINGS))), st.randoms(use_true_random=False))
def test_messages_may_each_spell_keys_their_own_way(keys, luck):
    def spell(key):
        return luck.choice([key, *SPELLINGS[key]]) if key in keys else key

    assert decoded(respelled(SEARCHES, spell)) == decoded(SEARCHES)


@pytest.mark.slow
@pytest.mark.parametrize("key", SPELLINGS)
@pytest.mark.parametrize("sampled", [1, 2])
def test_a_second_spelling_is_read_early_or_late_in_a_file(key, sampled, tmp_path, monkeypatch):
    monkeypatch.setattr(json_files, "_SAMPLE_BYTES", len(lines(SEARCHES)) * sampled)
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


def test_an_object_under_another_spelling_is_another_thing():
    assert decoded([one(click={"url": "x"})]) == decoded([one()])


def test_every_key_of_a_mapped_path_may_be_respelled():
    ads = [{"owner": {"id": "a"}}, {"Owner": {"ID": "b"}}, {"owner_id": "c"}, {"owner": {"x": "d"}}]
    found = decoded([one(**ad) for ad in ads], columns={"campaign": "owner.id"})
    assert campaigns(found) == ["a", "b", "c", None]
    search = {"id": "s", "ts": T0, "Page": {"Ads": one(campaign="a")["candidates"]}}
    assert campaigns(decoded([search], columns={"candidates": "page.ads"})) == ["a"]


def test_a_key_with_a_nul_or_a_host_of_spellings_is_read_like_any():
    many = {"pcvr" + "_" * count: 0.25 for count in range(1, 500)}
    odd = [one(**{"campaign\0": "a"}) | {"query\0": "q"}, one(**many)]
    assert decoded(odd[:1]) == decoded([one(campaign="a") | {"query": "q"}])
    assert decoded(odd[1:]) == decoded([one(pcvr=0.25)])


def test_first_records_whose_keys_are_alike_up_to_a_nul_are_read(tmp_path):
    search = {"s\0earch_id": "s", "ts": T0, "s\0lots": 2, "candidates": one()["candidates"]}
    assert read(saved(tmp_path, lines([search]))) == read([one() | {"slots": 2}])


def test_the_parent_of_a_column_is_no_spelling_of_it(tmp_path):
    ads = [{"campaign": {"id": "a"}}, {"campaign": {"name": "x"}}, {"campaign_id": "b"}]
    assert campaigns(read(saved(tmp_path, lines(one(**ad) for ad in ads[:2])))) == ["a", None]
    assert campaigns(read(saved(tmp_path, lines(one(**ad) for ad in ads)))) == ["a", None, "b"]


@pytest.mark.parametrize(
    ("rest", "reason"),
    [
        ({"Campaign": "a", "Bid": 1}, "has a bid of its own"),
        ({"ads": [{"Bid": 1}]}, "set input.columns.candidates=ads"),
        ({"Candidates": {"bid": 1}}, "should be a list"),
        (one(campaign_id=["a"]), "should be a single value"),
        (one(Campaign={"id": "a"}), "should be a single value"),
        ({"candidates": [{"bid": 1, "pCTR (%)": 3}]}, "not in the unit of 'pctr'"),
    ],
)
def test_what_cannot_be_read_under_another_spelling_is_rejected(rest, reason):
    texts = [json.dumps(each).encode() for each in (one(), {"id": "x", "ts": T0} | rest)]
    ((place, cause),) = decode_messages(texts, ReadSettings(), "UTC").faults
    assert place == 1 and reason in cause


def test_a_record_of_another_shape_does_not_pass_for_an_empty_search_in_a_file(tmp_path):
    searches = [one(), {"id": "empty", "ts": T0}, {"id": "x", "ts": T0, "ads": [{"bid": 1}]}]
    for source in (searches, saved(tmp_path, lines(searches))):
        with pytest.raises(InputError, match=r"(line|row) 3: .*input\.columns\.candidates=ads"):
            read(source)


def test_the_scan_finds_every_key_however_many_there_are():
    keys = [f"k{number}" for number in range(10_000)] + ['a"b', "a\\b", "a\nb", "é", ""]
    keys += ["\nbid", "\bnid"]
    text = json.dumps([dict.fromkeys(keys, "value")] * 2, separators=(",", " : ")).encode()
    _, spans = outline(np.frombuffer(text, np.uint8), np.array([0, len(text)]), 10)
    assert {json.loads(text[start:end]) for start, end in spans.tolist()} == set(keys)
