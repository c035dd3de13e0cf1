"""Part of a campaign's row, as a live change gives it."""

from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pacer.errors import InputError
from producers.readers import campaigns
from producers.readers.account.fields import from_plain_values
from producers.readers.campaigns import parse_campaign_fields
from producers.readers.settings import ReadSettings
from producers.readers.sheet_columns import CAMPAIGNS

NUMBERS = st.one_of(
    st.floats(0, 1),
    st.floats(0, 2e12),
    st.integers(0, 10**6),
    st.integers(0, 10**6).map(lambda n: n / 1000),
)
TIMES = st.sampled_from(
    ["2026-03-14", "2026-03-29T02:30:00", "03/04/2026", "20260401", "9999-12-31"]
)
GOOD = {
    "campaign": st.text(min_size=1, max_size=4),
    "budget": NUMBERS,
    "min_spend": st.floats(0, 1),
    "roi_target": NUMBERS,
    "target_cpa": NUMBERS,
    "roi_form": st.sampled_from(["utility", "Utility", "clicks", "none"]),
    "pacer": st.sampled_from(["Auto", "none", "my.Pacer", "--"]),
    "curve": st.sampled_from(["uniform", "None"]),
    "billing": st.sampled_from(["CPC", "impression"]),
    "start": TIMES,
    "end": TIMES,
    "budget_type": st.sampled_from(["daily", "Monthly", "Avg. daily"]),
    "budget_group": st.sampled_from(["Brand", "--"]),
    "schedule": st.sampled_from(["Mon-Fri 09:00-17:00", "(Monday[09:00-17:00])", "always"]),
    "spent_before": NUMBERS,
    "spent_today": NUMBERS,
    "paused": st.booleans(),
}
ANY = st.one_of(
    st.none(), st.booleans(), st.floats(), st.integers(), st.text(" a1.\xa0\u200b", max_size=3)
)


def outcome(cells, options):
    try:
        fields = parse_campaign_fields(cells, options, "Europe/Paris")
    except InputError as error:
        return str(error)
    return {name: (value, type(value)) for name, value in fields.items()}


@pytest.mark.slow
@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries({}, optional=GOOD),
    st.dictionaries(st.sampled_from(list(CAMPAIGNS.columns)), ANY, max_size=1),
    st.sampled_from(["units", "cents", "micros"]),
    st.sampled_from([None, ","]),
)
def test_plain_values_read_exactly_as_a_sheet_s_cells_do(good, odd, unit, decimal):
    cells, options = good | odd, ReadSettings(sheet_money_unit=unit, decimal=decimal)
    with patch.object(campaigns, "from_plain_values", return_value=None):
        as_a_sheet = outcome(cells, options)
    assert outcome(cells, options) == as_a_sheet


@pytest.mark.parametrize(
    "change",
    [
        {"campaign": "Müller 7", "budget": 12.5, "paused": False, "pacer": "auto"},
        {"roi_form": "utility", "roi_target": 3, "min_spend": 0.5, "target_cpa": None},
        {"start": "2026-03-02", "end": "2026-03-04T10:00:00Z", "billing": "click"},
    ],
)
def test_usual_changes_need_no_sheet(change):
    assert from_plain_values(change, ReadSettings(), "UTC").keys() == change.keys()
