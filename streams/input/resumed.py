"""A restored run may read again what the saved run had read. This leaves out what must not count.

Money of the open days goes on to the ledger, which knows a repeat by its id.
"""

from dataclasses import replace

from pacer.ledger.timeline import Timeline
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.events import of_type
from pacer.units import SECOND
from producers.log.batch import text_keys
from streams.input.backlog import LiveWindow
from streams.records.run import Restored, Source


def without_read_before(
    window: LiveWindow,
    source: Source,
    restored: Restored | None,
    campaigns: Campaigns,
    timeline: Timeline,
) -> LiveWindow:
    """Drop the late rows that would teach the pacer twice, or count as unbilled once billed."""
    if restored is None or not (rows := window.late):
        return window
    if not (old := rows.offsets < restored.read_before.get(str(source), 0)).any():
        return window
    names, kind = rows.batch["campaign"], rows.batch["kind"].to_numpy()
    campaign = campaigns.find(text_keys(names.dictionary))[names.indices.to_numpy()]
    version = timeline.version_at(campaign * (campaign != RIVAL), rows.ts // SECOND)
    money = of_type(kind, lambda its: its.is_money) | (timeline.billed_kind[version] == kind)
    kept = rows.where(~old | (money & (rows.ts >= restored.money_from)))
    return replace(window, late=kept or None)
