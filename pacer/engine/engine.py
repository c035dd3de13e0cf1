"""Closes windows: bill, then pace. Both drivers call this, and it is all that decides a result."""

import struct
from dataclasses import replace
from hashlib import sha256

import numpy as np

from pacer.auction.auction import Auction
from pacer.auction.landscapes.requests import LandscapeRequests
from pacer.auction.warnings import auction_warnings, target_warnings
from pacer.budgets.day_shares import DayShares
from pacer.budgets.limits import Limits
from pacer.budgets.sheet_warnings import sheet_warnings
from pacer.budgets.targets import TargetCurves
from pacer.engine.billing import Billing
from pacer.engine.causes import DayEnd, ExplainedWindow, by_cause, roi_parts
from pacer.engine.landscape_sample import LandscapeSample
from pacer.engine.pacing import Opened, Pacing
from pacer.engine.postings import Postings
from pacer.engine.state import ClosedWindow, Observed, State
from pacer.errors import InputError, suggest
from pacer.model.calendar import Day
from pacer.model.campaigns import Campaigns
from pacer.model.curves import NAMED_CURVES, PastTraffic
from pacer.model.landscape import Landscape
from pacer.model.plan import Plan
from pacer.model.rules import Rules
from pacer.model.settings import Settings
from pacer.model.tally import Tally
from pacer.policies.base import Memory
from pacer.policies.group import Group
from pacer.policies.registry import Pacers
from pacer.units import MICROS, Array, Floats, Ints, to_micros

_FULL_TRACE_CAMPAIGNS = 2_000
_NO_LANDSCAPE, _NO_CONFLICTS = Landscape(), np.empty(0, np.uint8)


class Engine:
    """A run's fixed facts. Its methods are pure: what changes is in the State that they pass."""

    def __init__(
        self, settings: Settings, campaigns: Campaigns, plan: Plan, pacers: Pacers
    ) -> None:
        self.settings, self.campaigns, self.plan, self.pacers = settings, campaigns, plan, pacers
        self.calendar = settings.calendar
        self._check_names()
        self.limits = Limits(campaigns, self.calendar)
        self._targets = TargetCurves(self.limits, plan)
        by_auction = settings.budget_check == "auction"
        self._billing = Billing(
            self.limits, DayShares(self.limits, self._targets, plan), by_auction
        )
        self._pacing = Pacing(settings, self.limits.groups, plan, pacers)
        self.groups, self.duals = self._pacing.groups, self._pacing.duals
        self.keeps_ros = self._pacing.keeps_ros
        """Which campaigns must spend no more than the value they win."""
        asked, active = self._pacing.needs_landscape, ~campaigns.paused
        wanted = asked & active, active & settings.hindsight, self.keeps_ros
        requests = LandscapeRequests(*wanted) if asked.any() or settings.hindsight else None
        sample = LandscapeSample(plan, self.calendar, *wanted, active)
        self.spills = not plan.replayed
        """Whether a sum that is too large is set aside, so that the run goes on."""
        self.auction = Auction(
            settings, campaigns, requests, self.spills, sample.requests_at, self._pacing.repeats_log
        )

        limited = campaigns.dated.any() or campaigns.paused.any() or self.auction.schedules
        self._always_running = not limited
        self._any_limit = (campaigns.roi_form != "none").any() or self.keeps_ros.any()
        self._trace_every = settings.trace_every or max(
            1, -(-len(campaigns) // _FULL_TRACE_CAMPAIGNS)
        )
        self._opened: tuple[State, Opened, Rules, Floats, Array | None] | None = None

    def start(self, ts: int | None = None) -> State:
        """A replay starts with its first day, and a live run with the window that holds `ts`."""
        day = self.calendar.day_of(int(self.plan.days[0]) if ts is None else ts)
        window, live = 0 if ts is None else day.index_of(ts), not self.plan.replayed
        observed = Observed(PastTraffic.nothing(), window, _unseen(day)) if live else None
        spent, aimed = np.zeros(len(self.campaigns), np.int64), np.zeros(len(self.campaigns))
        period = self.limits.opening() if live or self.limits.any_longer else None
        state = State(day, window, 0, spent, aimed, aimed, {}, "", observed, period=period)
        groups, learnt = self.groups_at(state), self.plan.memory
        memory = {group.name: group.start(learnt.get(group.name)) for group in groups}
        state = replace(state, memory=memory, paced_budget=self.day_budget(state))
        if not live or not self.settings.has_ledger:
            return state
        # The ledger posts `spent_today` with the first window, but its targets are set here.
        opening = replace(state, spent=to_micros(self.campaigns.spent_today))
        return replace(state, paced_budget=self.repaced(opening, opening.spent > 0).paced_budget)

    def open_with(self, state: State, postings: Postings) -> State:
        """For the first window's rules: the start, with what the ledger holds for today billed."""
        today = postings.take(postings.day == state.day.start)
        return replace(state, spent=today.added_to(state.spent))

    def repaced(self, state: State, changed: Array) -> State:
        """Spread what the `changed` campaigns have left over the rest of the day."""
        changed, share_left = (
            self.limits.groups.over(np.logical_or, changed),
            self.share_left(state),
        )
        left = self.budget_left(state) / MICROS / np.where(share_left > 0, share_left, 1)
        return replace(state, paced_budget=np.where(changed, left, state.paced_budget))

    def warnings(self, ts: int | None = None) -> list[str]:
        """What a user should hear once, as a run starts. A live run gives its first time."""
        if ts is None and self.plan.replayed:
            ts = int(self.plan.days[0])
        steers = self.settings.has_ad_server and not self.plan.replayed
        found = [*auction_warnings(self.settings, self.campaigns, runs_auctions=not steers)]
        found += target_warnings(self.campaigns)
        if self.settings.one_account and not self.plan.replayed:
            found.append("on a live topic, input.one_account prefers ads in the order listed")
        if steers and self._pacing.repeats_log.any():
            found.append(
                "the pacer `logged` has no log to repeat when steering, so it paces nothing"
            )
        if not steers and self.campaigns.spent_today.any():
            found.append("spent_today is not used: it is for a live run in steering mode")
        if steers and self.settings.bid_scale != 1:
            found.append(
                "bid_scale changes no bid in steering mode, where your ad server runs the auctions"
            )
        return [*found, *sheet_warnings(self.limits, self.settings, ts)]

    def rules(self, state: State) -> Rules:
        """The open window's rules. θ is 0 for a campaign that cannot bid."""
        return self._open(state)[1]

    def day_budget(self, state: State) -> Floats:
        """A daily budget, or a longer one's share for the day. Members show their group's."""
        if not self.limits.any_longer:
            return self.campaigns.budget
        return np.where(
            self.limits.longer, self._billing.share(state) / MICROS, self.campaigns.budget
        )

    def budget_left(self, state: State) -> Ints:
        """Of the day's budget, in millionths."""
        return self._billing.left(state)

    def share_left(self, state: State) -> Floats:
        """Each campaign's sum of ρ over the open window and the rest of the day."""
        return self._targets.at(state.day, state.window, state.learnt)[1]

    def groups_at(self, state: State) -> list[Group]:
        """`groups`, whose campaigns have the day's budgets."""
        return self._pacing.groups_with(self.day_budget(state) if self.limits.any_longer else None)

    def running(self, day: Day, window: int | None = None) -> Array:
        """Which campaigns run for some of the window, or of the day."""
        running = self.campaigns.running(
            *(day.start, day.end) if window is None else day.window(window)
        )
        if schedules := self.auction.schedules:
            part = schedules.open_part(day)
            running &= (part.max(1) if window is None else part[:, window])[schedules.number] > 0
        return running

    def close_window(
        self, state: State, tally: Tally, postings: Postings | None = None
    ) -> tuple[State, ClosedWindow]:
        """With `postings`, the ledger has done the billing, and the tally only teaches pacers."""
        opened, rules, targets, running = self._open(state)
        bill = (
            self._billing.bill(state, tally)
            if postings is None
            else self._billing.post(state, postings)
        )
        memory, shared = self._pacing.update(state, opened, tally, running), self.limits.groups
        if running is not None:
            targets = targets * shared.over(np.logical_or, running)
        after = replace(
            state,
            window=state.window + 1,
            closed=state.closed + 1,
            spent=bill.spent,
            aimed=state.aimed + targets,
            memory=memory,
            digest=self._digest(state, tally, bill.billed, postings, memory),
            observed=_observed_after(state, tally),
            waiting=bill.waiting,
            period=bill.period,
        )
        in_budget = self.budget_left(after) > 0
        if len(shared):
            targets = targets * (self.campaigns.holder == np.arange(len(targets)))
        traced = after.over or state.window % self._trace_every == 0
        conflicts = after.over and self.campaigns.min_spend.any()
        closed = ClosedWindow(
            number=state.closed,
            day=state.day,
            window=state.window,
            tally=_reported(tally),
            billed=bill.billed,
            ran_out=bill.ran_out,
            in_budget=int(np.count_nonzero(in_budget if running is None else in_budget & running)),
            target=float(targets.sum()),
            trace=self._trace(state, rules, after) if traced else {},
            digest=after.digest,
            conflicts=self._pacing.conflicts(opened, memory) if conflicts else _NO_CONFLICTS,
            postings=postings,
            waited=bill.waited,
            explained=self._explained(state, opened, tally, after),
        )
        if after.over:
            return self._next_day(after), closed
        if after.period is not state.period:  # Late money may have changed the day's share.
            after = self.repaced(after, self.day_budget(after) != self.day_budget(state))
        return after, closed

    def skip_days(self, state: State, ts: int) -> State:
        """As a live day opens: pass over the days that end by `ts`, which have no search."""
        day = self.calendar.day_of(ts)
        if state.window > 0 or state.observed is None or day.start <= state.day.start:
            return state
        observed = Observed(state.observed.learnt, 0, _unseen(day))
        state = replace(self._billing.open_day(state, day), observed=observed)
        kept = ~self.limits.longer & (self.campaigns.schedule == "")
        return replace(
            state, paced_budget=np.where(kept, state.paced_budget, self.day_budget(state))
        )

    def _explained(
        self, state: State, opened: Opened, tally: Tally, after: State
    ) -> ExplainedWindow | None:
        """A day's last window has one even with no search, since the day's budgets come with it."""
        counted, day_end = tally.counted, None
        if after.over and self.settings.sees_losses:
            budget, part = self.day_budget(state), np.zeros(len(self.campaigns))
            if state.period is not None and self.limits.any_longer:
                left = self.limits.period_left(state.period, state.day) / MICROS
                part = self.limits.longer * np.where(left > 0, budget / np.maximum(left, 1e-6), 1)
            day_end = DayEnd(budget, part, self._pacing.bidding(opened))
        if not (counted.searches or day_end):
            return None
        rows = counted.outcomes.campaign
        roi_part = np.zeros(len(rows))
        if "roi_dual" in self.duals and self._any_limit:
            duals = (self._pacing.dual_values(each.memory) for each in (state, after))
            roi_part = roi_parts(opened.rules, *duals)[rows]
        empty = self.budget_left(state)[rows] == 0
        auctions = by_cause(counted.outcomes, empty, self.campaigns.paused[rows], roi_part)
        landscape = tally.landscape + counted.landscape if counted.sampled else _NO_LANDSCAPE
        return ExplainedWindow(
            counted.searches, rows, auctions, counted.sampled, landscape, day_end
        )

    def _next_day(self, state: State) -> State:
        day, observed = self.plan.day_after(self.calendar, state.day), state.observed
        if day is None:
            return state
        if observed is not None:
            learnt = observed.learnt.with_day(
                self.calendar, state.day, observed.first, observed.today
            )
            observed = Observed(learnt, 0, _unseen(day))
        state = replace(self._billing.open_day(state, day), observed=observed)
        return replace(state, paced_budget=self.day_budget(state), aimed=np.zeros_like(state.aimed))

    def _open(self, state: State) -> tuple[Opened, Rules, Floats, Array | None]:
        """The pacers' part, the rules that hold, the targets, and who runs unless all do."""
        if (known := self._opened) is None or known[0] is not state:
            left = self.budget_left(state)
            share, share_left = self._targets.at(state.day, state.window, state.learnt)
            target, groups = share * state.paced_budget, self.groups_at(state)
            opened = self._pacing.open(state, groups, left / MICROS, share, share_left, target)
            running = None if self._always_running else self.running(state.day, state.window)
            can_bid = left > 0 if running is None else (left > 0) & running
            rules = replace(opened.rules, throttle=opened.rules.throttle * can_bid)
            known = self._opened = state, opened, rules, target, running
        return known[1:]

    def _trace(self, state: State, rules: Rules, after: State) -> dict[str, Floats]:
        limits, trace = self.limits, {"target_so_far": after.aimed}
        if len(limits.groups):
            # Each member is then as far ahead or behind as its group.
            trace["target_so_far"] = after.aimed * limits.groups.parts(after.spent)
        for name in ("throttle", "multiplier"):
            # The pacer `logged` has no one value for a window.
            trace[name] = np.where(self._pacing.repeats_log, np.nan, getattr(rules, name))
        if limits.any_longer and after.period is not None:
            left = limits.period_left(after.period, state.day) - limits.groups.sums(after.spent)
            trace["day_budget"] = self.day_budget(after)
            trace["period_left"] = np.where(limits.longer, np.maximum(left, 0) / MICROS, np.nan)
        return trace | self._pacing.dual_values(state.memory)

    def _digest(
        self,
        state: State,
        tally: Tally,
        billed: Ints,
        postings: Postings | None,
        memory: dict[str, Memory],
    ) -> str:
        """A chain over the windows. It leaves out what was not auctioned, such as duplicates."""
        counts = struct.pack("<4q", state.bounds[0], tally.searches, tally.slots, len(billed))
        digest = sha256(bytes.fromhex(state.digest) + counts)
        for numbers in (self.campaigns.key[tally.wins.campaign], tally.wins.counts, billed):
            digest.update(np.ascontiguousarray(numbers, "<i8").data)
        for column in postings.columns if postings else ():
            digest.update(
                np.ascontiguousarray(column, "<f8" if column.dtype.kind == "f" else "<i8").data
            )
        for group in self.groups:
            for dual in group.pacer.duals:
                digest.update(np.ascontiguousarray(memory[group.name][dual], "<f8").data)
        return digest.hexdigest()

    def _check_names(self) -> None:
        campaigns = self.campaigns
        for name in sorted(set(campaigns.pacer) - self.pacers.keys()):
            raise InputError(
                f"campaign {campaigns.id[campaigns.pacer == name][0]!r} has the unknown pacer "
                f"{name!r}. {suggest(name, self.pacers)} A pacer of your own must also be listed "
                "in the `plugins` setting."
            )
        for name in sorted(set(campaigns.curve) - {*NAMED_CURVES, *self.plan.curves}):
            raise InputError(
                f"campaign {campaigns.id[campaigns.curve == name][0]!r} has the unknown curve "
                f"{name!r}. {suggest(name, [*NAMED_CURVES, *self.plan.curves])}"
            )


def _reported(tally: Tally) -> Tally:
    if not (len(tally.landscape) or tally.counted.searches):
        return tally
    return replace(tally, landscape=_NO_LANDSCAPE, counted=Tally.counted)


def _unseen(day: Day) -> Ints:
    return np.zeros((day.windows, 5), np.int64)


def _observed_after(state: State, tally: Tally) -> Observed | None:
    if state.observed is None or tally.searches == 0:
        return state.observed
    today = state.observed.today.copy()
    today[state.window] = tally.searches, *tally.rates
    return replace(state.observed, today=today)
