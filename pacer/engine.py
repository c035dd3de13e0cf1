"""Closes windows: bill, then pace. Both drivers call this, and it is all that decides a result."""

import struct
from dataclasses import replace
from hashlib import sha256

import numpy as np

from pacer.accounting.postings import Postings
from pacer.auction.auction import Auction
from pacer.calendar import Day
from pacer.campaigns import RIVAL, Campaigns
from pacer.curves import NAMED_CURVES, PastTraffic
from pacer.errors import InputError, suggest
from pacer.landscapes.landscape import Landscape
from pacer.landscapes.requests import LandscapeRequests
from pacer.plan import Plan
from pacer.policies.base import Memory, Outcome, Outlook
from pacer.policies.group import Group
from pacer.policies.registry import Pacers
from pacer.rules import RULE_NAMES, Rules
from pacer.settings import Settings
from pacer.state import ClosedWindow, Observed, State
from pacer.tally import SPEND, Tally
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
        names = sorted(set(campaigns.pacer))
        self.groups = [Group(name, pacers, settings, campaigns) for name in names]
        self.duals = sorted({dual for group in self.groups for dual in group.pacer.duals})
        self.keeps_ros: Array = campaigns.target_cpa > 0
        """Which campaigns must spend no more than the value they win."""
        for group in self.groups:
            self.keeps_ros[group.rows] |= group.pacer.keeps_ros
        self.auction = Auction(settings, campaigns, self._requests(), spills=not plan.replayed)

        self._curves = sorted(set(campaigns.curve))
        self._curve_of = np.searchsorted(np.array(self._curves, object), campaigns.curve)
        self._forecasts = {group.name: self._forecast_for(group) for group in self.groups}
        self._always_running = not (campaigns.dated.any() or campaigns.paused.any())
        self._trace_every = settings.trace_every or max(
            1, -(-len(campaigns) // _FULL_TRACE_CAMPAIGNS)
        )
        self._day_shares: tuple[Day, Floats, Floats] | None = None
        self._opened: tuple[State, list[Outlook], list[Rules], Rules] | None = None

    def start(self, ts: int | None = None) -> State:
        """A replay starts with its first day, and a live run with the window that holds `ts`."""
        day = self.calendar.day_of(int(self.plan.days[0]) if ts is None else ts)
        window = 0 if ts is None else day.index_of(ts)
        observed = (
            None if self.plan.replayed else Observed(PastTraffic.nothing(), window, _unseen(day))
        )
        spent, aimed = np.zeros(len(self.campaigns), np.int64), np.zeros(len(self.campaigns))
        memory = {
            group.name: group.start(self.plan.memory.get(group.name)) for group in self.groups
        }
        state = State(day, window, 0, spent, self.campaigns.budget, aimed, memory, "", observed)
        if self.plan.replayed or self.settings.mode != "steering":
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
        share_left = self.share_left(state)
        left = self.budget_left(state) / MICROS / np.where(share_left > 0, share_left, 1)
        return replace(state, paced_budget=np.where(changed, left, state.paced_budget))

    def warnings(self) -> list[str]:
        """What a user should hear once, as a run starts."""
        if self.plan.replayed and self.campaigns.spent_today.any():
            return ["spent_today is not used: it is for a live run in steering mode"]
        return []

    def rules(self, state: State) -> Rules:
        """The open window's rules. θ is 0 for a campaign that cannot bid."""
        return self._open(state)[2]

    def budget_left(self, state: State) -> Ints:
        """In millionths."""
        return np.maximum(self.campaigns.budget_micros - state.spent, 0)

    def share_left(self, state: State) -> Floats:
        """Each campaign's sum of ρ over the open window and the rest of the day."""
        return self._by_campaign(self._shares(state)[1][:, state.window])

    def close_window(
        self, state: State, tally: Tally, postings: Postings | None = None
    ) -> tuple[State, ClosedWindow]:
        """With `postings`, the ledger has done the billing, and the tally only teaches pacers."""
        outlooks, parts, rules = self._open(state)
        running, winners = self._running(state), tally.wins.campaign

        waiting = waited = None
        if postings is None:
            left = np.maximum(self.campaigns.budget_micros[winners] - state.spent[winners], 0)
            billed = np.minimum(tally.wins.counts[:, SPEND], left)
            spent = state.spent.copy()
            spent[winners] += billed
            ran_out = winners[(billed == left) & (left > 0)]
        else:
            today, early = state.day.start, state.waiting or Postings()
            billed, waited = np.empty(0, np.int64), early.take(early.day == today)
            waiting = early.take(early.day > today) + postings.take(postings.day > today)
            spent = postings.take(postings.day == today).added_to(state.spent)
            before = state.spent - waited.added_to(np.zeros_like(spent))
            budget = self.campaigns.budget_micros
            ran_out = np.flatnonzero((before < budget) & (spent >= budget)).astype(np.int32)

        memory, targets = {}, np.empty(len(spent))
        for group, outlook, part in zip(self.groups, outlooks, parts, strict=True):
            outcome = Outcome(tally, group.rows, self.keeps_ros, self.settings, part)
            memory[group.name] = group.update(state.memory[group.name], outlook, outcome, running)
            targets[group.rows] = outlook.target

        in_budget = spent < self.campaigns.budget_micros
        if running is not None:
            in_budget, targets = in_budget & running, targets * running
        after = replace(
            state,
            window=state.window + 1,
            closed=state.closed + 1,
            spent=spent,
            aimed=state.aimed + targets,
            memory=memory,
            digest=self._digest(state, tally, billed, postings, memory),
            waiting=waiting or None,
            observed=_observed_after(state, tally),
        )
        traced = after.over or state.window % self._trace_every == 0
        closed = ClosedWindow(
            number=state.closed,
            day=state.day,
            window=state.window,
            tally=replace(tally, landscape=_NO_LANDSCAPE) if len(tally.landscape) else tally,
            billed=billed,
            ran_out=ran_out,
            in_budget=int(np.count_nonzero(in_budget)),
            target=float(targets.sum()),
            trace=self._trace(state, rules, after.aimed) if traced else {},
            digest=after.digest,
            conflicts=self._conflicts(memory) if after.over else _NO_CONFLICTS,
            postings=postings,
            waited=waited or None,
        )
        return (self._next_day(after) if after.over else after), closed

    def skip_days(self, state: State, ts: int) -> State:
        """As a live day opens: pass over the days that end by `ts`, which have no search."""
        day = self.calendar.day_of(ts)
        if state.window > 0 or state.observed is None or day.start <= state.day.start:
            return state
        observed = Observed(state.observed.learnt, 0, _unseen(day))
        return _with_waiting(
            replace(state, day=day, spent=np.zeros_like(state.spent), observed=observed)
        )

    def _requests(self) -> LandscapeRequests | None:
        asked, active = np.zeros(len(self.campaigns), bool), ~self.campaigns.paused
        for group in self.groups:
            asked[group.rows] = group.pacer.needs_landscape
        if not (asked.any() or self.settings.hindsight):
            return None
        return LandscapeRequests(asked & active, active & self.settings.hindsight, self.keeps_ros)

    def _conflicts(self, memory: dict[str, Memory]) -> Array:
        if not self.campaigns.min_spend.any():
            return _NO_CONFLICTS
        bits = np.zeros(len(self.campaigns), np.uint8)
        for group in self.groups:
            bits[group.rows] = group.conflicts(memory[group.name])
        return bits

    def _next_day(self, state: State) -> State:
        day, observed = self.plan.day_after(self.calendar, state.day), state.observed
        if day is None:
            return state
        if observed is not None:
            learnt = observed.learnt.with_day(
                self.calendar, state.day, observed.first, observed.today
            )
            observed = Observed(learnt, 0, _unseen(day))
        opened = replace(
            state,
            day=day,
            window=0,
            spent=np.zeros_like(state.spent),
            paced_budget=self.campaigns.budget,
            aimed=np.zeros_like(state.aimed),
            observed=observed,
        )
        return _with_waiting(opened)

    def _open(self, state: State) -> tuple[list[Outlook], list[Rules], Rules]:
        if (opened := self._opened) is None or opened[0] is not state:
            left = self.budget_left(state)
            outlooks = self._outlooks(state, left / MICROS)
            parts = [
                group.rules(state.memory[group.name], outlook)
                for group, outlook in zip(self.groups, outlooks, strict=True)
            ]
            rules = parts[0] if len(parts) == 1 else self._merge(parts)
            running = self._running(state)
            can_bid = left > 0 if running is None else (left > 0) & running
            opened = state, outlooks, parts, replace(rules, throttle=rules.throttle * can_bid)
            self._opened = opened
        return opened[1:]

    def _outlooks(self, state: State, budget_left: Floats) -> list[Outlook]:
        share = self._by_campaign(self._shares(state)[0][:, state.window])
        share_left, target = self.share_left(state), share * state.paced_budget
        return [
            Outlook(
                window=state.window,
                windows=state.day.windows,
                budget_left=budget_left[group.rows],
                share=share[group.rows],
                share_left=share_left[group.rows],
                target=target[group.rows],
                forecast=self._forecasts[group.name],
            )
            for group in self.groups
        ]

    def _merge(self, parts: list[Rules]) -> Rules:
        merged = {}
        for name in RULE_NAMES:
            if any(getattr(part, name) is not getattr(Rules, name) for part in parts):
                merged[name] = np.empty(len(self.campaigns))
                for group, part in zip(self.groups, parts, strict=True):
                    merged[name][group.rows] = getattr(part, name)
        return Rules(**merged)

    def _running(self, state: State) -> Array | None:
        return None if self._always_running else self.campaigns.running(*state.bounds)

    def _shares(self, state: State) -> tuple[Floats, Floats]:
        """ρ and its sum to the day's end, by curve and window."""
        if (known := self._day_shares) is None or known[0] != state.day:
            learnt = state.observed.learnt if state.observed else None
            shares = np.array(
                [self.plan.shares(name, self.calendar, state.day, learnt) for name in self._curves]
            ).reshape(-1, state.day.windows)
            known = self._day_shares = state.day, shares, np.cumsum(shares[:, ::-1], 1)[:, ::-1]
        return known[1:]

    def _by_campaign(self, by_curve: Floats) -> Floats:
        if len(by_curve) == 1:
            return np.full(len(self.campaigns), by_curve[0])
        return by_curve[self._curve_of]

    def _forecast_for(self, group: Group) -> dict[str, Array]:
        """The plan's forecast in the group's order, with zeros for a campaign that it lacks."""
        if not (self.plan.forecast and group.pacer.needs_forecast):
            return {}
        rows = group.campaigns.find(self.plan.forecast["key"])
        forecast = {}
        for name, known in self.plan.forecast.items():
            forecast[name] = np.zeros((len(group.campaigns), *known.shape[1:]), known.dtype)
            forecast[name][rows[rows != RIVAL]] = known[rows != RIVAL]
        return forecast

    def _trace(self, state: State, rules: Rules, aimed: Floats) -> dict[str, Floats]:
        trace = {"target_so_far": aimed}
        for name in ("throttle", "multiplier"):
            trace[name] = np.full(len(aimed), getattr(rules, name))
        for dual in self.duals:
            trace[dual] = np.full(len(aimed), np.nan)
        for group in self.groups:
            for dual in group.pacer.duals:
                trace[dual][group.rows] = state.memory[group.name][dual]
        return trace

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


def _with_waiting(state: State) -> State:
    """A day opens with the money that was stamped in it ahead of time."""
    if (waiting := state.waiting) is None:
        return state
    spent = waiting.take(waiting.day == state.day.start).added_to(state.spent)
    return replace(state, spent=spent, waiting=waiting.take(waiting.day >= state.day.start) or None)


def _unseen(day: Day) -> Ints:
    return np.zeros((day.windows, 5), np.int64)


def _observed_after(state: State, tally: Tally) -> Observed | None:
    if state.observed is None or tally.searches == 0:
        return state.observed
    today = state.observed.today.copy()
    today[state.window] = tally.searches, *tally.rates
    return replace(state.observed, today=today)
