"""The columns of campaign and keyword sheets. The platforms' names for them are in words/.

An `extra` column is one that the platforms have and we do not. It is read only to fill one of ours.
"""

from dataclasses import replace

from producers.readers.columns import Column, Kind, Layout


def _extra(*names: str, kind: Kind = "text", revision: int = 1) -> dict[str, Column]:
    return dict.fromkeys(names, Column(kind, extra=True, revision=revision))


CAMPAIGNS = Layout(
    {
        "campaign": Column("text"),
        "budget": Column("number"),
        "budget_type": Column("text"),
        "budget_group": Column("text"),
        "spent_before": Column("number"),
        "spent_today": Column("number"),
        "pacer": Column("text"),
        "min_spend": Column("number"),
        "roi_form": Column("text"),
        "roi_target": Column("number"),
        "target_cpa": Column("number"),
        "curve": Column("text"),
        "billing": Column("text"),
        "start": Column("time"),
        "end": Column("time"),
        "schedule": Column("text"),
        "paused": Column("flag"),
        "advertiser": Column("text"),
    },
    required=("campaign", "budget"),
    setting="campaign_columns",
    typed_by_hand=True,
    vocabulary="campaigns",
).with_words(1)
"""A campaign's own fields, which are all that a live change may have."""

_PLACE = _extra("row_type", "id", "parent_id", "campaign_id", "campaign_name", "its_campaign")
_PLACE |= _extra("ad_group_id", "ad_group_name", "its_ad_group")
"""What kind of row it is, and which campaign and ad group it belongs to."""
_STATUS = _extra("campaign_status", "status", "state", "delivery", "active")
_NAMED = ("campaign_name", "its_campaign")
TYPED_BUDGETS = {"total_budget": "total", "monthly_budget": "monthly", "average_budget": "average"}
"""Columns whose header gives the budget's type."""
SCHEDULE_CELLS = ("target", "from_hour", "from_minute", "to_hour", "to_minute")
"""Of Microsoft's row for each span of hours."""

CAMPAIGN_SHEET = replace(
    CAMPAIGNS,
    columns={
        **CAMPAIGNS.columns,
        **_PLACE,
        **_STATUS,
        **_extra(*TYPED_BUDGETS, kind="number"),
        **_extra("advertiser", revision=2),  # An export may nest an object under this name.
        **_extra("budget_id", "currency", "portfolio", "ad_group", "keyword", *SCHEDULE_CELLS),
        **_extra("modified", revision=2),
    },
    instead={"campaign": _NAMED, "budget": tuple(TYPED_BUDGETS)},
).with_words(1)
KEYWORDS = Layout(
    {
        **dict.fromkeys(("campaign", "ad_group", "item"), Column("name")),
        **dict.fromkeys(("keyword", "match_type"), Column("text")),
        **dict.fromkeys(("bid", "pctr", "pcvr"), Column("number")),
        **_PLACE,
        **_STATUS,
        **_extra("ad_group_status", "keyword_status"),
        **_extra("paused", kind="flag"),
        **_extra("default_bid", "its_default_bid", kind="number"),
        **_extra("negative_keyword"),
        **_extra("negative", kind="flag"),
        **_extra("level", "negative_list", "keyword_or_list", "its_budget", "ctr"),
    },
    required=("campaign", "keyword", "bid"),
    setting="keyword_columns",
    instead={
        "campaign": (*_NAMED, "negative_list", "level"),
        "keyword": ("negative_keyword",),
        # A sheet of negative keywords has no bids.
        "bid": ("default_bid", "its_default_bid", "negative_keyword", "match_type"),
    },
    typed_by_hand=True,
    vocabulary="keywords",
).with_words(1)
