"""What looks wrong in a log, a sentence each."""

from collections.abc import Iterator, Sequence

import numpy as np

from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from producers.log.join_rows import OVERLAP
from producers.log.log import MAX_DAYS
from producers.readers.account.sheet import some
from producers.readers.values.times import END_OF_1970, NOT_THE_EPOCH
from producers.sources.inspection.candidates import Candidates
from producers.sources.inspection.searches import DAY, Searches


def about_searches(searches: Searches) -> Iterator[str]:
    if searches.copies:
        yield f"searches whose rows are there twice: {searches.copies:,}, {OVERLAP}"
    counts, first, last = searches.days.T
    if first[0] < END_OF_1970:
        yield f"searches in 1970: {counts[first < END_OF_1970].sum():,}. {NOT_THE_EPOCH}"
    gaps = first[1:] - last[:-1]
    if len(gaps) and gaps.max() > 30 * DAY:
        at = int(np.argmax(gaps)) + 1
        yield (
            f"no search for {gaps[at - 1] // DAY:,} days, between {to_iso(last[at - 1])} and "
            f"{to_iso(first[at])}. Searches before: {counts[:at].sum():,}; "
            f"after: {counts[at:].sum():,}"
        )
    if last[-1] - first[0] > MAX_DAYS * DAY:
        yield f"a run spans at most {MAX_DAYS:,} days. --skip-bad-rows leaves out stray dates"
    if counts.sum() >= 100 and len(searches.times_of_day) == 1:
        yield "every search has the same time of day, so there is nothing to pace"


def about_values(counted: Candidates, counts: dict[str, int]) -> Iterator[str]:
    found, bid, pctr = counted.counts, counted.ranges["bid"], counted.ranges["pctr"]
    if counts["candidates"] == 0:
        yield "no search has a candidate"
    elif counts["campaigns"] == 0:
        yield "no candidate has a campaign, so all are outside rivals"
    oddities = {
        "repeated ids (within a window, an id counts once)": counts["repeated_ids"],
        "clicks with no shown_at, which the click model cannot use": found["unshown clicks"],
        "ads shown in a slot that another ad of the search has": found["shared slots"],
        "candidates with a bid or pctr of 0, which cannot win a click": found["idle"],
    }
    yield from (f"{what}: {count:,}" for what, count in oddities.items() if count)
    if bid.count and not found["fractional bids"] and bid.total / bid.count >= 10:
        yield "every bid is a whole number. If money is in cents or micros, set input.money_unit"
    if pctr.count and 0.3 < pctr.total / pctr.count < 1:
        yield f"the mean pctr is {pctr.total / pctr.count:.2f}. Is it a percentage with no % sign?"


def about_campaigns(
    counted: Candidates, rows: Sequence[Campaign], first: int, last: int
) -> Iterator[str]:
    known = {row.campaign for row in rows}
    unknown = [name for name, _ in counted.listed.most_common() if name not in known]
    present = [row for row in rows if row.campaign in counted.listed]
    lowest = counted.ranges["bid"].least

    def loosely(name: str) -> str:
        return name.casefold().removesuffix(".0").lstrip("0")

    near = {loosely(name) for name in known - counted.listed.keys()}
    groups = {
        "campaigns in the log but not in the campaigns file, which will be outside rivals": unknown,
        "of those, campaigns that differ from a listed one only by case or zeros": [
            name for name in unknown if loosely(name) in near
        ],
        "campaigns with no candidate in the log": [
            row.campaign for row in rows if row.campaign not in counted.listed and not row.paused
        ],
        "campaigns whose dates miss the log": [
            row.campaign
            for row in present
            if (row.start or 0) > last or (row.end is not None and row.end <= first)
        ],
        "campaigns with a target_cpa but no pcvr in the log": [
            row.campaign
            for row in present
            if row.target_cpa and row.campaign not in counted.with_pcvr
        ],
        "campaigns with a budget below the log's lowest bid (is the money in the same unit?)": [
            row.campaign for row in present if row.budget < lowest < np.inf and not row.paused
        ],
    }
    yield from (f"{what}: {some(names)}" for what, names in groups.items() if names)
