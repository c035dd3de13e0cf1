"""What a ledger opens with: the `spent_today` of the run's first sheet, or a savepoint's."""

from dataclasses import replace

import numpy as np

from pacer.ledger.state import LedgerState
from pacer.model.campaigns import Campaigns
from pacer.units import to_micros
from streams.changes.messages import rows_from
from streams.records.ledger import StoredLedger, spend_rows
from streams.records.migrations.setups import stored_settings
from streams.records.run import Setup


def first_ledger(setup: Setup) -> StoredLedger:
    if setup.restored is not None and setup.restored.position.ledger is not None:
        return setup.restored.position.ledger
    settings = stored_settings(setup.settings)
    assert setup.start is not None
    rows = rows_from(setup.campaigns)
    day = settings.calendar.day_of(setup.start if setup.since is None else setup.since).start
    campaigns = Campaigns.of(rows, settings)
    opening = spend_rows(day, np.arange(len(rows)), to_micros(campaigns.spent_today))
    opening = replace(opening, budget=campaigns.budget_micros).with_money()
    return StoredLedger(LedgerState(opening=opening, first_day=day), campaigns.id.tolist())
