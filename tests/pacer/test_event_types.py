from pacer.model.events import EVENT_TYPES
from producers.readers.columns import EVENTS


def test_codes_count_up_and_the_released_ones_stay():
    codes = {each.name: each.code for each in EVENT_TYPES}
    assert list(codes.values()) == list(range(len(EVENT_TYPES)))
    assert list(codes)[:4] == ["search", "impression", "click", "refund"]


def test_every_field_of_a_type_is_a_column_of_events():
    assert {name for each in EVENT_TYPES for name in each.fields} <= EVENTS.columns.keys()
