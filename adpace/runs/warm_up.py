"""Runs one search, so that the loops that take longest to compile are on disk for a real run."""

import sys

import numpy as np

from adpace.config import Config, configure
from pacer.auction.auction import Auction
from pacer.auction.kernel import run_auctions
from pacer.auction.landscapes.kernel import find_steps
from pacer.auction.landscapes.requests import LandscapeRequests
from pacer.auction.searches import Searches
from pacer.compiling import is_on_disk
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.rules import Rules

_LANDSCAPES, _EXPLAINS = "landscapes", "explains"


def command_for(config: Config, explains: bool) -> list[str] | None:
    """The program that compiles what this run needs, or None if that is done.

    A run `explains` its auctions for a folder or a page.
    """
    settings = config.settings
    landscapes = explains or settings.hindsight or config.pacers[settings.pacer].needs_landscape
    if is_on_disk(run_auctions) and (not landscapes or is_on_disk(find_steps)):
        return None
    parts = [_LANDSCAPES] * landscapes + [_EXPLAINS] * explains
    return [sys.executable, "-P", "-m", __name__, *parts]


def run_one_search(landscapes: bool, explains: bool) -> None:
    """Its columns must have a real run's types, or the loops would be compiled twice."""
    settings, yes, one = configure().settings, np.ones(1, bool), np.ones(1)
    campaigns = Campaigns.of([Campaign.model_validate({"campaign": "a", "budget": 1})], settings)
    whole, small, flag = np.zeros(1, np.int64), np.zeros(1, np.int32), np.zeros(1, np.int8)
    offsets = np.array([0, 1], np.int32)
    search = Searches(whole, whole, small + 1, one / 2, offsets, small, one, one, one, flag, flag)
    requests = LandscapeRequests(yes, ~yes, ~yes) if landscapes else None
    Auction(settings, campaigns, requests).run(search, Rules(), None, 1, explains)


if __name__ == "__main__":
    import gc

    gc.disable()
    run_one_search(_LANDSCAPES in sys.argv, _EXPLAINS in sys.argv)
