"""A live engine that is given costs and changes by hand."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from pacer.budgets.groups import spread_change
from pacer.engine.campaign_changes import carry_over
from pacer.engine.engine import Engine
from pacer.model.calendar import to_ts
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.settings import Settings
from pacer.policies.registry import find_pacers
from producers.kafka.codec import decode, encode
from tests.cases import tally_of


def at(text, zone="UTC"):
    return to_ts(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)))


class Running:
    def __init__(self, sheet, start, plan=None, **settings):
        self.settings = Settings(**{"pacer": "none", "window_seconds": 43_200} | settings)
        self.rows = {row["campaign"]: Campaign(**row) for row in sheet}
        self._plan, self._pacers = plan or Plan(), find_pacers(self.settings)
        self.engine = self._build()
        self.state = self.engine.start(at(start, self.settings.timezone))

    def close(self, *costs):
        """What each campaign is billed for these costs, in money."""
        costs = [*costs, *[0] * (len(self.rows) - len(costs))]
        tally = tally_of(*({"spend": cost, "expected_spend": cost} for cost in costs))
        self.state, closed = self.engine.close_window(self.state, tally)
        return (closed.billed / 1e6).tolist()

    def change(self, name, **fields):
        row = Campaign(**dict(self.rows.get(name, {"campaign": name})) | fields)
        self.rows |= {each.campaign: each for each in spread_change(self.rows, row, fields)}
        old, self.engine = self.engine, self._build()
        self.state = carry_over(decode(type(self.state), encode(self.state)), old, self.engine)

    @property
    def day_budget(self):
        return np.round(self.engine.day_budget(self.state), 4).tolist()

    def _build(self):
        campaigns = Campaigns.of([*self.rows.values()], self.settings)
        return Engine(self.settings, campaigns, self._plan, self._pacers)
