"""What the log itself says happened, window by window.

A log has slots and clicks but no prices. Each is rebuilt by the run's auction rules, from the ad
shown in the next slot or else from the best lower candidate that still had budget.
"""

import numpy as np

from pacer.compiling import cached
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.settings import Settings
from pacer.units import Array, Floats, Ints
from producers.log.batch import to_searches
from producers.log.schedule import Schedule

OUTCOMES = ("impressions", "clicks", "spend")


def logged_outcome(settings: Settings, campaigns: Campaigns, log: Schedule) -> dict[str, Array]:
    """Return `start` and each of OUTCOMES as logged, for the windows that have searches."""
    starts, outcomes, day = [], [], None
    left = campaigns.budget.copy()
    for span in log.spans():
        searches = to_searches(span.batch, campaigns)
        own = searches.campaign != RIVAL
        # RIVAL picks the last entry.
        per_impression = np.append(campaigns.per_impression, False)[searches.campaign]
        target_cpa = np.append(campaigns.target_cpa, np.nan)[searches.campaign]
        worth = target_cpa * searches.pcvr * searches.pctr
        score = searches.bid * np.where(per_impression, 1, searches.pctr)
        score = np.where(own & ~np.isnan(worth) & (score > 0), worth, score)
        reserve = np.where(np.isnan(searches.reserve), settings.reserve, searches.reserve)
        for start, first, stop in zip(
            span.starts.tolist(), span.edges, span.edges[1:], strict=False
        ):
            if day is None or start >= day.end:
                day, left[:] = log.calendar.day_of(start), campaigns.budget
            starts.append(start)
            outcomes.append(
                _add_up(
                    *(searches.offsets[first : stop + 1], reserve[first:stop]),
                    *(searches.campaign, score, searches.pctr, per_impression),
                    *(searches.shown_at, searches.clicked),
                    *(settings.pricing == "first", float(settings.min_cpc), left),
                )
            )
    return {"start": np.array(starts), **dict(zip(OUTCOMES, np.array(outcomes).T, strict=True))}


@cached()
def _add_up(
    offsets: Ints,
    reserve: Floats,
    campaign: Array,
    score: Floats,
    pctr: Floats,
    per_impression: Array,
    shown_at: Array,
    clicked: Array,
    first_price: bool,
    min_cpc: float,
    left: Floats,
) -> tuple[float, float, float]:
    impressions = clicks = spend = 0.0
    for search in range(len(reserve)):
        listed = range(offsets[search], offsets[search + 1])
        for i in listed:
            if shown_at[i] == 0 or campaign[i] == RIVAL:
                continue
            impressions += 1
            clicks += clicked[i]
            if not (per_impression[i] or (clicked[i] and pctr[i] > 0)):
                continue
            below = reserve[search]
            for j in listed:
                if shown_at[j] == shown_at[i] + 1:
                    below = score[j]
                    break
                in_budget = campaign[j] == RIVAL or left[campaign[j]] > 0
                if shown_at[j] == 0 and in_budget and below < score[j] <= score[i]:
                    below = score[j]
            price = score[i] if first_price else min(below, score[i])
            if not per_impression[i]:
                price = min(max(price / pctr[i], min_cpc), score[i] / pctr[i])
            billed = min(price, left[campaign[i]])
            left[campaign[i]] -= billed
            spend += billed
    return impressions, clicks, spend
