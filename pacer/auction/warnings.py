"""Warnings about settings and targets that cannot do what they seem to ask."""

from collections.abc import Iterator

from pacer.model.campaigns import Campaigns
from pacer.model.settings import Settings

_RULES = ("squashing", "max_ads_per_advertiser", "self_pricing")


def target_warnings(campaigns: Campaigns) -> Iterator[str]:
    """Yield a warning for each kind of target that some campaigns have to no effect."""
    has_form, pacer = campaigns.roi_form != "none", campaigns.pacer
    for idle, why in (
        (~has_form & (campaigns.roi_target > 0), "roi_target has no effect without a roi_form"),
        (has_form & (pacer == "none"), "roi_target has no effect under the pacer none"),
        (
            (campaigns.min_spend > 0) & (pacer == "pid"),
            "min_spend has no effect under the pacer pid",
        ),
    ):
        if count := int(idle.sum()):
            more = f" and {count - 1:,} more" * (count > 1)
            yield f"{why}, as in campaign {campaigns.id[idle][0]!r}{more}"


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
