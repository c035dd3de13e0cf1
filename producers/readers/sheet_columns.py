"""The columns of campaign and keyword sheets, under our names and the platforms'.

An `extra` column is one that the platforms have and we do not. It is read only to fill one of ours.
"""

from dataclasses import replace

from producers.readers.columns import Column, Kind, Layout


def _extra(*aliases: str, kind: Kind = "text") -> Column:
    return Column(kind, aliases, extra=True)


def _repeated(name: str) -> str:
    """Amazon's header for a campaign's or an ad group's value, on the rows below it."""
    return f"{name} (informational only)"


CAMPAIGNS = Layout(
    {
        "campaign": Column("text", ("campaign_id", "id")),
        "budget": Column(
            "number",
            (
                "daily_budget",
                "campaign_daily_budget",
                "campaign_budget",
                "budget_amount",
                "budget_daily",
                "budget_per_day",
            ),
        ),
        "budget_type": Column(
            "text", ("campaign_budget_type", "budget_period", "campaign_budget_period")
        ),
        "budget_group": Column("text", ("shared_budget", "shared_budget_name", "budget_name")),
        "spent_before": Column("number"),
        "spent_today": Column("number"),
        "pacer": Column("text"),
        "min_spend": Column("number"),
        "roi_form": Column("text"),
        "roi_target": Column("number"),
        "target_cpa": Column("number"),
        "curve": Column("text"),
        "billing": Column("text"),
        "start": Column("time", ("start_date", "campaign_start_date", "campaign_start", "starts")),
        "end": Column("time", ("end_date", "campaign_end_date", "campaign_end", "ends")),
        "schedule": Column("text", ("ad_schedule", "ad_schedules", "ad_schedule_intervals")),
        "paused": Column("flag"),
        "advertiser": Column("text"),
    },
    required=("campaign", "budget"),
    setting="campaign_columns",
    typed_by_hand=True,
)
"""A campaign's own fields, which are all that a live change may have."""

_PLACE = {
    "row_type": _extra("entity", "record_type", "type"),
    "id": _extra(),
    "parent_id": _extra(),
    "campaign_id": _extra(),
    "campaign_name": _extra("campaigns"),
    "its_campaign": _extra(_repeated("campaign_name")),
    "ad_group_id": _extra(),
    "ad_group_name": _extra(),
    "its_ad_group": _extra(_repeated("ad_group_name")),
}
"""What kind of row it is, and which campaign and ad group it belongs to."""
_STATUS = {
    "campaign_status": _extra(
        "campaign_state",
        _repeated("campaign_state"),
        "campaign_delivery",
        "campaign_serving_status",
        "campaign_primary_status",
    ),
    "status": _extra(),
    "state": _extra(),
    "delivery": _extra("delivery_status", "serving_status", "primary_status", "effective_status"),
    "active": _extra("enabled", "is_active", "is_enabled"),
}
_KEYWORD = ("keyword_text", "search_keyword", "keyword_or_product_targeting")
_NAMED = ("campaign_name", "its_campaign")
TYPED_BUDGETS = {"total_budget": "total", "monthly_budget": "monthly", "average_budget": "average"}
"""Columns whose header gives the budget's type."""

CAMPAIGN_SHEET = replace(
    CAMPAIGNS,
    columns={
        **CAMPAIGNS.columns,
        **_PLACE,
        **_STATUS,
        "total_budget": _extra(
            "lifetime_budget",
            "budget_total",
            "campaign_total_budget",
            "campaign_lifetime_budget",
            kind="number",
        ),
        "monthly_budget": _extra(
            "campaign_monthly_budget", "budget_monthly", "budget_per_month", kind="number"
        ),
        "average_budget": _extra("average_daily_budget", "avg_daily_budget", kind="number"),
        # It is `extra` since an export may nest an object under this name.
        "advertiser": Column("text", extra=True, revision=2),
        "budget_id": _extra(),
        "currency": _extra("currency_code"),
        "portfolio": _extra("portfolio_name", "portfolio_id"),
        "ad_group": _extra(),
        "keyword": _extra(*_KEYWORD),
        **dict.fromkeys(("target", "from_hour", "from_minute", "to_hour", "to_minute"), _extra()),
    },
    instead={"campaign": _NAMED, "budget": tuple(TYPED_BUDGETS)},
)
KEYWORDS = Layout(
    {
        "campaign": Column("name", ("campaign_id",)),
        "ad_group": Column("name", ("ad_group_id",)),
        "item": Column("name", ("item_id",)),
        "keyword": Column("text", _KEYWORD),
        "match_type": Column(
            "text",
            (
                "match",
                "criterion_type",
                "keyword_match_type",
                "search_keyword_match_type",
                "keyword_type",
                "bid_match_type",
            ),
        ),
        "bid": Column(
            "number",
            (
                "max_cpc",
                "keyword_max_cpc",
                "keyword_bid",
                "max_bid",
                "current_max_cpc",
                "current_maximum_cpc",
            ),
        ),
        "pctr": Column("number"),
        "pcvr": Column("number"),
        **_PLACE,
        **_STATUS,
        "ad_group_status": _extra(
            "ad_group_state", _repeated("ad_group_state"), "ad_group_delivery"
        ),
        "keyword_status": _extra("keyword_state", "keyword_delivery"),
        "paused": _extra(kind="flag"),
        "default_bid": _extra(
            "default_max_cpc",
            "ad_group_default_bid",
            "ad_group_bid",
            "ad_group_max_cpc",
            "cpc_bid",
            "search_bid",
            kind="number",
        ),
        "its_default_bid": _extra(_repeated("ad_group_default_bid"), kind="number"),
        "negative_keyword": _extra("negative_keywords", "negatives"),
        "negative": _extra("is_negative", kind="flag"),
        "level": _extra(),
        "negative_list": _extra(
            "shared_set_name", "negative_keyword_list", "negative_keyword_list_name"
        ),
        "keyword_or_list": _extra(),
        "its_budget": _extra("budget", *CAMPAIGNS.columns["budget"].aliases),
        "ctr": _extra("click_through_rate", "click_thru_rate_ctr"),
    },
    required=("campaign", "keyword", "bid"),
    setting="keyword_columns",
    instead={
        "campaign": (*_NAMED, "negative_list"),
        "keyword": ("negative_keyword",),
        # A sheet of negative keywords has no bids.
        "bid": ("default_bid", "its_default_bid", "negative_keyword", "match_type"),
    },
    typed_by_hand=True,
)
