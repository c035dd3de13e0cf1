"""A round's money events go to the ledger, and those that it finds new to the pacers."""

from dataclasses import replace

import numpy as np

from pacer.engine.state import State
from pacer.ledger.ledger import Posted
from pacer.ledger.money import MoneyEvents
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.events import CLICK, Events
from pacer.model.rules import Rules
from pacer.model.tally import Tally
from pacer.units import SECOND
from streams.records.run import Answer


def money_of(answers: list[Answer]) -> MoneyEvents:
    return MoneyEvents.joined([answer.money for answer in answers])


def money_tally(
    answers: list[Answer], posted: Posted, state: State, campaigns: Campaigns, rules: Rules
) -> Tally:
    """Another day's money must not move today's duals, though its clicks still count."""
    events = Events.joined([answer.details for answer in answers])
    today = posted.day == state.day.start
    price, value = np.where(today, events.price, 0), np.where(today, events.value, 0)
    campaign = np.where(posted.counted, events.campaign, RIVAL)
    events = replace(events, campaign=campaign, price=price, value=value)
    tally = events.tally(campaigns, rules)
    clicked = money_of(answers).second[posted.counted & (events.kind == CLICK)] * SECOND
    late = np.maximum(-((clicked - state.bounds[0]) // state.day.window_length), 0)
    return replace(tally, duplicates=posted.repeats, windows_late=int(late.sum()))
