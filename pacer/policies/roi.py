"""The three forms of ROI limit: how each is measured, and how its dual enters a bid."""

import numpy as np

from pacer.model.campaigns import Campaigns
from pacer.model.rules import Rules
from pacer.policies.base import Outcome
from pacer.units import Floats


def allowance(campaigns: Campaigns, value: Floats, clicks: Floats, impressions: Floats) -> Floats:
    """The most that each campaign may spend for these wins. NaN where it has no ROI form."""
    per_value, per_click, per_impression = allowance_rates(campaigns).T
    return per_value * value + per_click * clicks + per_impression * impressions


def allowance_rates(campaigns: Campaigns, target: Floats | None = None) -> Floats:
    """What each may spend for a unit of value, a click and an impression. NaN as above."""
    rates, w = np.zeros((len(campaigns), 3)), campaigns.roi_target if target is None else target
    rates[campaigns.with_roi("none")] = np.nan
    for column, rows, rate in (
        (0, campaigns.with_roi("utility"), w / (1 + w)),
        (1, campaigns.with_roi("clicks"), w),
        (2, campaigns.with_roi("impressions"), w),
    ):
        rates[rows, column] = rate[rows]
    return rates


def slack(campaigns: Campaigns, outcome: Outcome) -> Floats:
    """g: how far a window stayed within the limit w. It is 0 where there is none."""
    g = np.zeros(len(campaigns))
    w = campaigns.roi_target
    if len(rows := campaigns.with_roi("utility")):
        g[rows] = outcome.value[rows] - (1 + 1 / w[rows]) * outcome.spend[rows]
    if len(rows := campaigns.with_roi("clicks")):
        g[rows] = w[rows] * outcome.expected_clicks[rows] - outcome.spend[rows]
    if len(rows := campaigns.with_roi("impressions")):
        g[rows] = w[rows] * outcome.impressions[rows] - outcome.spend[rows]
    return g


def dual_rules(campaigns: Campaigns, spend_dual: Floats, roi_dual: Floats) -> Rules:
    """The rules for the duals μ − γ (`spend_dual`) and η (`roi_dual`).

        none         V / (1 + (μ − γ)⁺)
        utility      (1 + η)V / (1 + η + (η/w + μ − γ)⁺)
        clicks       (V + ηwp) / (1 + max(μ − γ + η, ηwp/V))
        impressions  (V + ηw) / (1 + max(μ − γ + η, ηw/V))

    The second term of each max only keeps the score at or below V, which m = 1 does here.
    """
    multiplier = 1 / (1 + np.maximum(spend_dual, 0))
    if len(campaigns.with_roi("none")) == len(campaigns):
        return Rules(multiplier=multiplier)

    w = campaigns.roi_target
    rows = campaigns.with_roi("utility")
    eta = roi_dual[rows]
    multiplier[rows] = (1 + eta) / (1 + eta + np.maximum(eta / w[rows] + spend_dual[rows], 0))

    click_bonus, impression_bonus = np.zeros((2, len(campaigns)))
    for rows, bonus in (
        (campaigns.with_roi("clicks"), click_bonus),
        (campaigns.with_roi("impressions"), impression_bonus),
    ):
        multiplier[rows] = 1 / (1 + np.maximum(spend_dual[rows] + roi_dual[rows], 0))
        bonus[rows] = roi_dual[rows] * w[rows] * multiplier[rows]
    return Rules(multiplier=multiplier, click_bonus=click_bonus, impression_bonus=impression_bonus)
