"""Chooses a run's kind from its setup."""

from streams.kinds.kind import Kind
from streams.kinds.replay import Replay
from streams.kinds.shadow import Shadow
from streams.kinds.steering import Steering
from streams.records.migrations.setups import stored_settings
from streams.records.run import Setup


def kind_of(setup: Setup) -> type[Kind]:
    if setup.plan.replayed:
        return Replay
    return Steering if stored_settings(setup.settings).mode == "steering" else Shadow
