"""Runs the auctions of some searches under the rules. Slices of a window can run in any order."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pacer.auction import kernel
from pacer.auction.advertisers import without_passed_over
from pacer.auction.kernel_inputs import (
    PER_IMPRESSION,
    SPECIAL,
    Bidders,
    SearchColumns,
    Terms,
    compiled,
    of_campaign,
    read_only,
)
from pacer.auction.landscapes.requests import LandscapeRequests
from pacer.auction.outcomes import count_outcomes
from pacer.auction.searches import Searches
from pacer.auction.shown import Shown, shown_ads
from pacer.auction.threads import side_by_side, work_through
from pacer.auction.weights import rank_weights
from pacer.errors import InputError
from pacer.model.campaigns import RIVAL, Campaigns
from pacer.model.rules import NO_CAP, RULE_NAMES, Rules
from pacer.model.schedules import Schedules
from pacer.model.settings import Settings
from pacer.model.tally import WIN_COLUMNS, Counted, Excess, Sparse, Tally, add_up
from pacer.units import MAX_SLOTS, Array, Floats, Ints, sum_too_large

_CLICK_MODELS = ("counterfactual", "random", "expected")
_THREAD_CANDIDATES = 100_000
"""Less work than this is not worth handing to a thread."""
_NO_PACING = {
    name: np.frombuffer(np.float64(getattr(Rules, name)).tobytes()) for name in RULE_NAMES
}
"""Read-only columns for the rules that a pacer leaves alone."""
_NO_PCVR = (
    "has a target_cpa, but one of its candidates has no pcvr. To go by the bids instead, empty "
    "that cell or use --set input.ignore=target_cpa"
)


class Auction:
    def __init__(
        self,
        settings: Settings,
        campaigns: Campaigns,
        requests: LandscapeRequests | None = None,
        spills: bool = False,
        what_if: Callable[[int], LandscapeRequests | None] | None = None,
        repeats_log: Array | None = None,
    ) -> None:
        """Prepare the auctions of these campaigns, with the landscapes that `requests` names.

        A live run `spills` a sum that is too large (see pacer.model.tally.Excess). In a run that
        is explained, `what_if` may give the window of a time more requests. The campaigns in the
        mask `repeats_log` post their score times `Searches.paced`, as outside rivals always do.
        """
        self._what_if = what_if
        self.campaigns, self._requests, self._spills = campaigns, requests, spills
        factors = settings.slot_factors or (1.0,)
        self.terms = Terms(
            seed=settings.seed,
            slots=settings.slots,
            reserve=float(settings.reserve),
            min_cpc=float(settings.min_cpc),
            first_price=settings.pricing == "first",
            clicks=_CLICK_MODELS.index(settings.clicks),
            slot_factors=np.pad(np.array(factors, float), (0, MAX_SLOTS - len(factors)), "edge"),
            max_ads=1 if settings.one_account else settings.max_ads_per_advertiser or MAX_SLOTS + 1,
            self_pricing=settings.self_pricing,
            one_account=settings.one_account,
        )
        self._squashing = settings.squashing
        self._advertiser = np.empty(0, np.int64)
        if settings.one_account:
            self._advertiser = np.zeros(len(campaigns), np.int64)
        elif settings.uses_advertisers:
            self._advertiser = campaigns.advertiser_number
        repeats = np.zeros(len(campaigns), bool) if repeats_log is None else repeats_log
        self._repeats_log = np.append(repeats, True)  # RIVAL is the last.
        self.schedules = Schedules(campaigns.schedule, settings.calendar)
        self._schedule_of = np.append(self.schedules.number, 0)  # RIVAL is the last.
        self._bid_scale = settings.bid_scale
        self._sequential = settings.budget_check == "auction"
        self._needs_pcvr = np.append(campaigns.target_cpa > 0, False)  # RIVAL is the last.
        self._any_needs_pcvr = bool(self._needs_pcvr.any())
        special = campaigns.dated | (campaigns.target_cpa > 0) | self._sequential
        kinds = campaigns.per_impression * PER_IMPRESSION + special * SPECIAL
        self._kinds = np.append(0, kinds).astype(np.uint8)

    def run(
        self,
        searches: Searches,
        rules: Rules,
        budget_left: Ints | None = None,
        threads: int = 1,
        explain: bool = False,
    ) -> Tally:
        """Run the auctions. `budget_left`, in millionths, serves `budget_check = "auction"`."""
        if len(searches) == 0:
            return Tally()
        run = self._run_in_halves if self._spills else self._run
        bidders = self._bidders(searches := self._as_bid(searches), rules, budget_left)
        return run(searches, bidders, threads, explain)

    def shown(
        self, searches: Searches, rules: Rules, budget_left: Ints | None = None
    ) -> tuple[Shown, int]:
        """Return each ad that `run` would show, and how many slots were offered."""
        first, searches = searches.offsets[0], self._as_bid(searches.compact())
        bidders = self._bidders(searches, rules, budget_left)
        if self._sequential and len(searches):
            posted = self._auctioned(searches, bidders, 1, posts=True)[1]
            searches = replace(searches, bid=searches.bid * (posted > 0))
        ads, slots = shown_ads(_columns_of(searches), self.terms, _unchecked(bidders))
        return ads._replace(candidate=ads.candidate + first), slots

    def _run_in_halves(
        self, searches: Searches, bidders: Bidders, threads: int, explain: bool
    ) -> Tally:
        """Halve the searches for as long as their sums are too large."""
        with suppress(InputError):
            return self._run(searches, bidders, threads, explain)
        if (count := len(searches)) == 1:
            return Tally(rejected=1, excess=Excess(lost_landscapes=True))
        halves = searches.slice(0, count // 2), searches.slice(count // 2, count)
        tallies = [self._run_in_halves(half, bidders, threads, explain) for half in halves]
        return add_up(tallies, spill=True)

    def _run(self, searches: Searches, bidders: Bidders, threads: int, explain: bool) -> Tally:
        candidates = int(searches.offsets[-1] - searches.offsets[0])
        threads = 1 if self._sequential else max(min(threads, candidates // _THREAD_CANDIDATES), 1)
        posts = explain or self._requests is not None
        tally, posted = self._auctioned(searches, bidders, threads, posts)
        if not posts:
            return tally
        if explain and self._sequential:
            with suppress(InputError):
                free = self._auctioned(searches, _unchecked(bidders), 1, posts)[1]
                posted[(free > 0) & (posted == 0)] = -1
        if threads == 1:
            return self._looked_into(tally, searches, bidders, posted, explain)
        edges = [len(searches) * part // threads for part in range(threads + 1)]
        parts = map(searches.slice, edges[:-1], edges[1:])
        scores = np.split(posted, searches.offsets[edges[1:-1]] - searches.offsets[0])
        tasks = [
            (Tally(), part, bidders, own, explain)
            for part, own in zip(parts, scores, strict=True)
            if len(part)
        ]
        return add_up([tally, *side_by_side(self._looked_into, tasks)])

    def _auctioned(
        self, searches: Searches, bidders: Bidders, threads: int, posts: bool
    ) -> tuple[Tally, Floats]:
        """Return the tally of wins and, with `posts`, each candidate's final weighted score."""
        candidates, columns = int(searches.offsets[-1] - searches.offsets[0]), _columns_of(searches)
        longest, posted = _longest(searches), np.empty(candidates if posts else 0)
        sums = [self._no_sums(candidates) for _ in range(threads)]
        tasks = [(columns, self.terms, bidders, longest, each, posted) for each in sums]
        work_through(kernel.run_auctions, tasks, len(searches), again=not posts)
        return _tally(sums, len(searches)), posted

    def _looked_into(
        self, tally: Tally, searches: Searches, bidders: Bidders, posted: Floats, explain: bool
    ) -> Tally:
        """Add the wanted landscapes to a tally and, to `explain` it, each campaign's outcomes."""
        against = posted
        if self.terms.one_account:
            searches, posted = without_passed_over(searches, posted)
            # Once an ad that is listed earlier enters, it faces only the rivals.
            against = posted * (searches.campaign == RIVAL)
        market, longest = (_columns_of(searches), self.terms, bidders), _longest(searches)
        if explain:
            outcomes = count_outcomes(*market, posted, longest)
            tally = replace(tally, counted=Counted(len(searches), outcomes))
            if self._what_if and (requests := self._what_if(int(searches.ts[0]))):
                with suppress(InputError):  # A sum past the limit only costs the sample.
                    return requests.add_to(tally, *market, against, longest)
        if self._requests is None:
            return tally
        return self._requests.add_to(tally, *market, against, longest)

    def unbiddable(self, searches: Searches) -> list[tuple[int, str]]:
        """Return each search in which a campaign with a `target_cpa` has no pcvr, and why."""
        if not self._any_needs_pcvr:
            return []
        first = searches.offsets[0]
        span = slice(first, searches.offsets[-1])
        lacking = np.isnan(searches.pcvr[span]) & (searches.bid[span] > 0)
        found = first + np.flatnonzero(lacking & self._needs_pcvr[searches.campaign[span]])
        rows, at = np.unique(np.searchsorted(searches.offsets, found, "right") - 1, True)
        return [
            (row, f"campaign {name!r} {_NO_PCVR}")
            for row, name in zip(
                rows.tolist(), self.campaigns.id[searches.campaign[found[at]]], strict=True
            )
        ]

    def _as_bid(self, searches: Searches) -> Searches:
        """Return the searches as the kernel takes them: see `SearchColumns` for what changes.

        `bid_scale` is applied, and a campaign outside its schedule has no bid.
        """
        for _, reason in self.unbiddable(searches):
            raise InputError(reason)
        if self._squashing != 1 or len(searches.quality) or len(searches.paced):
            searches = searches.compact()
            weights = rank_weights(searches.pctr, searches.quality, self._squashing)
            if len(paced := searches.paced):
                paced = np.where(self._repeats_log[searches.campaign] & ~np.isnan(paced), paced, 1)
            searches = replace(searches, quality=weights, paced=paced)
        if not self.schedules and self._bid_scale == 1:
            return searches
        searches = searches.compact()
        bid = np.where(searches.campaign == RIVAL, searches.bid, searches.bid * self._bid_scale)
        if self.schedules:
            minutes = np.repeat(self.schedules.minutes(searches.ts), np.diff(searches.offsets))
            bid *= self.schedules.runs[self._schedule_of[searches.campaign], minutes]
        return replace(searches, bid=bid)

    def _bidders(self, searches: Searches, rules: Rules, budget_left: Ints | None) -> Bidders:
        if self._sequential and budget_left is None:
            raise ValueError('budget_check = "auction" needs the budgets left')
        given = {
            name: default
            if (rule := getattr(rules, name)) is getattr(Rules, name)
            else _column(rule)
            for name, default in _NO_PACING.items()
        }
        lines, kinds = np.empty((len(self._kinds), 5)), self._kinds.copy()
        plain = np.empty(2 * len(kinds))
        is_plain = _fill_bidders(*given.values(), lines, kinds, plain)
        is_plain &= not (self.terms.min_cpc or len(searches.min_cpc) or len(searches.paced))
        campaigns = self.campaigns
        left = budget_left if self._sequential else np.empty(0)
        return Bidders(
            lines,
            kinds,
            plain if is_plain else plain[:0],
            given["throttle"],
            given["shape"],
            given["bid_cap"],
            campaigns.target_cpa,
            campaigns.key,
            campaigns.start,
            campaigns.end,
            campaigns.holder,
            np.array(left, np.int64),
            self._advertiser,
        )

    def _no_sums(self, candidates: int) -> kernel.Sums:
        row_of = np.zeros(len(self.campaigns), np.int32)
        counts = np.zeros((min(len(row_of), candidates) + 1, len(WIN_COLUMNS)), np.int64)
        return kernel.Sums(row_of, counts, np.zeros(2, np.int64))


def _tally(by_thread: list[kernel.Sums], searches: int) -> Tally:
    slots = sum(int(sums.totals[kernel.OFFERED]) for sums in by_thread)
    return Tally(wins=sum(map(_wins, by_thread), Sparse()), searches=searches, slots=slots)


def _wins(sums: kernel.Sums) -> Sparse:
    if sums.totals[kernel.ROWS] == kernel.TOO_LARGE:
        raise sum_too_large()
    winners = (sums.row_of > 0).nonzero()[0].astype(np.int32)
    return Sparse(winners, sums.counts.take(sums.row_of.take(winners), axis=0))


def _unchecked(bidders: Bidders) -> Bidders:
    return bidders._replace(budget_left=bidders.budget_left[:0])


def _longest(searches: Searches) -> int:
    return int((searches.offsets[1:] - searches.offsets[:-1]).max())


def _columns_of(searches: Searches) -> SearchColumns:
    return SearchColumns(*map(read_only, vars(searches).values()))


def _column(rule: Array | float) -> Floats:
    return read_only(np.ascontiguousarray(rule, float))


@compiled
def _fill_bidders(
    throttle: Floats,
    multiplier: Floats,
    click_bonus: Floats,
    impression_bonus: Floats,
    max_multiplier: Floats,
    shape: Floats,
    bid_cap: Floats,
    price_cap: Floats,
    lines: Floats,
    kinds: Array,
    plain: Floats,
) -> bool:
    """Fill `lines`, `kinds` and `plain` from the rules. Return whether `plain` gives all scores."""
    lines[0, 0], lines[0, 1], lines[0, 2], lines[0, 3] = 1.0, 0.0, 0.0, 1.0
    lines[0, 4], plain[0], plain[1], is_plain = NO_CAP, 1.0, NO_CAP, True
    for campaign in range(len(kinds) - 1):
        row, share = campaign + 1, of_campaign(throttle, campaign)
        lines[row, 0] = of_campaign(multiplier, campaign)
        lines[row, 1] = of_campaign(click_bonus, campaign)
        lines[row, 2] = of_campaign(impression_bonus, campaign)
        lines[row, 3] = of_campaign(max_multiplier, campaign) if share > 0 else 0.0
        lines[row, 4] = of_campaign(price_cap, campaign)
        if share > 0 and (
            share < 1 or of_campaign(shape, campaign) or of_campaign(bid_cap, campaign) < NO_CAP
        ):
            kinds[row] |= SPECIAL
        plain[2 * row], plain[2 * row + 1] = min(lines[row, 0], lines[row, 3]), lines[row, 4]
        is_plain &= (kinds[row] == 0) & (lines[row, 1] == 0) & (lines[row, 2] == 0)
    return is_plain
