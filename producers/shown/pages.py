"""Each search's page of results: a score for every slot, and the best score that won none.

Under second prices, an ad's score times its price over its bid is the score just below it. That
gives the rivals in the gaps, the runner-up, and any bid or click rate that the log leaves out.
"""

from typing import NamedTuple

import numpy as np

from pacer.compiling import NO_ALLOCATION, cached, inlined, inner
from pacer.model.draws import draw
from pacer.units import MAX_SLOTS, Array, Floats, Ints

GAP = -1
_GAP_DRAW = 101
_HALF_CENT = 0.005


class Shown(NamedTuple):
    """What `lay_out` reads. The first five have a value for each search, the rest for each ad."""

    key: Ints
    offsets: Ints
    slots: Ints
    lists_rivals: Array
    """If so, a slot after the last ad was empty, unless that ad's price says otherwise."""
    usual_score: Floats
    """Of the top slot, for a search that shows no ad of its own."""
    slot: Ints
    ours: Array
    per_impression: Array
    bid: Floats
    pctr: Floats
    price: Floats
    """NaN where it says nothing of the score below."""
    usual_bid: Floats
    usual_pctr: Floats


class Pages(NamedTuple):
    """Search i filled the slots `offsets[i]:offsets[i + 1]`."""

    offsets: Ints
    runner_up: Floats
    """0 if there was none, and NaN if the log does not say."""
    ad: Ints
    """Its place among the shown ads, or GAP for a rival that the log leaves out."""
    score: Floats
    bid: Floats
    pctr: Floats
    guessed: Array
    """Whether the score is neither logged nor implied by a price."""


def lay_out(shown: Shown, step: float, seed: int) -> Pages:
    """`step` is the usual logarithm of one slot's score over the next one's."""
    sizes = np.diff(shown.offsets)
    # Each ad can add one gap beyond the slots, which are at least the highest that it names.
    room = int((shown.slots + 2 * sizes).sum())
    searches = len(sizes)
    pages = Pages(
        np.zeros(searches + 1, np.int64),
        np.empty(searches),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty(room),
        np.empty(room, bool),
    )
    _lay_out(shown, pages, step, seed)
    offsets, runner_up, *by_slot = pages
    return Pages(offsets, runner_up, *(column[: offsets[-1]] for column in by_slot))


@cached(error_model="numpy", **NO_ALLOCATION)
def _lay_out(shown: Shown, pages: Pages, step: float, seed: int) -> None:
    at = 0
    for search in range(len(shown.key)):
        first, implied, above, estimated = at, np.nan, np.inf, False
        for i in range(shown.offsets[search], shown.offsets[search + 1]):
            gaps = shown.slot[i] - 1 - (at - first)
            if shown.slot[i] == 0 and at > first:
                # With no slots to go by, a price above the next ad's score shows a gap.
                rounding = _HALF_CENT / shown.price[i - 1] + 0.01
                weight = 1.0 if shown.per_impression[i] else shown.pctr[i]
                gaps = 1 if implied * (1 - rounding) > shown.bid[i] * weight else 0
            for _ in range(gaps):
                at = _add_gap(pages, at, implied)
                above, implied = (implied if implied > 0 else above), np.nan
            _add_ad(shown, pages, at, i, implied, above, step)
            above = pages.score[at]
            implied = above * min(shown.price[i] / pages.bid[at], 1.0) if above > 0 else 0.0
            implied = np.nan if np.isnan(shown.price[i]) else implied
            estimated |= shown.ours[i] and np.isnan(shown.pctr[i])
            at += 1

        while at - first < min(shown.slots[search], MAX_SLOTS) and implied != 0:
            if shown.lists_rivals[search] and np.isnan(implied):
                implied = 0.0
            else:
                at, implied = _add_gap(pages, at, implied), np.nan
                if shown.lists_rivals[search]:
                    break
        pages.runner_up[search], pages.offsets[search + 1] = implied, at
        _restore_order(shown, pages, first, at, step)
        if estimated:
            _level_rates(shown, pages, search)
        _fill_gaps(shown, pages, search, step, seed)


@inlined
def _add_gap(pages: Pages, at: int, implied: float) -> int:
    pages.ad[at], pages.guessed[at] = GAP, not implied > 0
    pages.score[at] = implied if implied > 0 else np.nan
    return at + 1


@inner
def _add_ad(
    shown: Shown, pages: Pages, at: int, i: int, implied: float, above: float, step: float
) -> None:
    bid, pctr, flat = shown.bid[i], shown.pctr[i], shown.per_impression[i]
    price = 0.0 if np.isnan(shown.price[i]) else shown.price[i]
    no_bid, no_pctr = np.isnan(bid), np.isnan(pctr)
    bid = max(shown.usual_bid[i], price) if no_bid else bid
    pctr = shown.usual_pctr[i] if no_pctr else pctr
    score, guessed = bid * (1.0 if flat else pctr), no_bid or (no_pctr and not flat)
    if guessed and implied > 0:
        score, guessed = implied, False
    elif (guessed or not shown.ours[i]) and score > above:
        score = above * np.exp(-step) if guessed else above
        if no_bid and (flat or not no_pctr):
            score = min(max(score, price * (1.0 if flat else pctr)), above)
    if flat:
        bid = score
    elif no_bid and pctr > 0 and not (no_pctr and score / pctr < price):
        bid = score / pctr
    elif no_pctr and bid > 0:
        pctr = score / bid
    pages.ad[at], pages.score[at], pages.guessed[at] = i, score, guessed
    pages.bid[at], pages.pctr[at] = bid, pctr


@inner
def _restore_order(shown: Shown, pages: Pages, first: int, stop: int, step: float) -> None:
    """Raise a guessed bid that would put its ad below the next."""
    below = 0.0
    for at in range(stop - 1, first - 1, -1):
        i, score = pages.ad[at], pages.score[at]
        if i != GAP and pages.guessed[at] and np.isnan(shown.bid[i]) and 0 < score < below:
            pages.score[at] = below * np.exp(step)
            pages.bid[at] *= pages.score[at] / score
        if not np.isnan(score):
            below = pages.score[at]


@inner
def _level_rates(shown: Shown, pages: Pages, search: int) -> None:
    """Prices fix only the ratios of a search's click rates. Make their sum the usual one."""
    first, stop = pages.offsets[search], pages.offsets[search + 1]
    usual = found = highest = 0.0
    for at in range(first, stop):
        i = pages.ad[at]
        if i == GAP:
            continue
        if shown.per_impression[i] or not np.isnan(shown.pctr[i]):
            return
        usual, found = usual + shown.usual_pctr[i], found + pages.pctr[at]
        highest = max(highest, pages.pctr[at])
    factor = min(usual / found, 1 / highest) if found > 0 else 1.0
    for at in range(first, stop):
        pages.score[at] *= factor
        pages.pctr[at] *= factor
    pages.runner_up[search] *= factor


@inner
def _fill_gaps(shown: Shown, pages: Pages, search: int, step: float, seed: int) -> None:
    """Draw the scores that no price gives, between those on either side."""
    first, stop = pages.offsets[search], pages.offsets[search + 1]
    for at in range(first, stop):
        if pages.ad[at] != GAP:
            continue
        if np.isnan(pages.score[at]):
            known = at + 1
            while known < stop and np.isnan(pages.score[known]):
                known += 1
            luck = 1 - draw(seed, _GAP_DRAW, shown.key[search], at - first)
            if at == first and known == stop:
                score = shown.usual_score[search] * (np.e * luck) ** step
            elif at == first:
                score = pages.score[known] * np.exp(step * (known - at) * -np.log(luck))
            elif known == stop or not pages.score[at - 1] > 0:
                score = pages.score[at - 1] * luck**step
            else:
                above, below = pages.score[at - 1], pages.score[known]
                score = above * (below / above) ** (1 - luck ** (1 / (known - at)))
            pages.score[at] = score
        pages.bid[at], pages.pctr[at] = pages.score[at], 1.0
