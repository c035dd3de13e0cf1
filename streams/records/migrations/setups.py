"""Reads the setup of a run that an earlier release began."""

from typing import Any

from pacer.model.settings import Settings
from producers.kafka.codec import FORMAT_VERSION
from streams.records.run import Setup

NEWER_TOPICS = ("campaigns", "journal", "ledger")
"""Version 1 had none of these, so a run that lacks them gets them."""


def stored_settings(stored: dict[str, Any]) -> Settings:
    """Return a setup's settings. A run from before `auto_revision` has the first revision."""
    return Settings(**{"auto_revision": 1} | stored)


def read_sheets_differently(setup: Setup) -> bool:
    """Tell whether the release that began the run passed over columns that a sheet now has."""
    return setup.version < FORMAT_VERSION
