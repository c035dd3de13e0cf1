"""How much a sheet pauses and cuts."""

import pytest

from adpace.operating.sync_effect import SyncEffect
from pacer.model.campaigns import Campaign
from pacer.model.settings import Settings
from tests.cases import DAY, MIDNIGHT

GROUP = {"budget": 90, "budget_group": "all"}


@pytest.mark.parametrize(
    ("before", "changes", "percent"),
    [
        ([{"budget": 10}] * 10, [{"paused": True}] * 8, 80),
        ([{"budget": 1}, {"budget": 99}], [{"paused": True}], 50),
        ([{"budget": 80}, {"budget": 20}], [{"budget": 40}, {"budget": 500}], 40),
        ([GROUP] * 3 + [{"budget": 10}], [{"budget": 60}] * 3, 30),
        ([{"budget": 304, "budget_type": "monthly"}, {"budget": 90}], [{"budget": 152}], 5),
        ([{"budget": 9, "end": MIDNIGHT - DAY}, {"budget": 1}], [{"paused": True}], 0),
        ([{"budget": 0, "paused": True}], [], 0),
    ],
)
def test_the_share_of_running_campaigns_or_of_their_budget(before, changes, percent):
    rows = [Campaign(campaign=str(at), **row) for at, row in enumerate(before)]
    after = [row.model_copy(update=change) for row, change in zip(rows, changes, strict=False)]
    effect = SyncEffect.of(rows, after + rows[len(after) :], Settings(), MIDNIGHT)
    assert effect.percent == percent
