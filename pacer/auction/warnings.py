"""Warnings about settings of the auction that cannot do what they seem to ask."""

from collections.abc import Iterator

from pacer.model.campaigns import Campaigns
from pacer.model.settings import Settings

_RULES = ("squashing", "max_ads_per_advertiser", "self_pricing")


def auction_warnings(
    settings: Settings, campaigns: Campaigns, runs_auctions: bool
) -> Iterator[str]:
    """Yield a warning for each setting with no effect. A live steering run runs no auctions."""
    given = [key for key in _RULES if getattr(settings, key) != Settings.model_fields[key].default]
    if not runs_auctions:
        for key in given:
            yield f"{key} has no effect in steering mode, where your ad server runs the auctions"
        return
    given = [key for key in given if key != "squashing"]
    if settings.one_account:
        for key in given:
            yield f"{key} has no effect under input.one_account, which enters one ad a search"
        return

    if not settings.self_pricing and settings.pricing == "first":
        yield 'self_pricing = false has no effect under pricing = "first", where an ad pays its bid'
    elif not settings.self_pricing and settings.max_ads_per_advertiser == 1:
        yield "self_pricing = false adds nothing to max_ads_per_advertiser = 1"
    if given and len(set(campaigns.advertiser_number.tolist())) == len(campaigns):
        cause = (
            "no two campaigns have the same advertiser"
            if any(campaigns.advertiser)
            else "the campaigns have no `advertiser` column (input.campaign_columns.advertiser "
            "maps one)"
        )
        yield f"{cause}, so {' and '.join(given)} can only hold among each campaign's own items"
