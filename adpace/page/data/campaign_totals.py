"""Each campaign's totals, and snapshots of them. More campaigns get fewer snapshots."""

import numpy as np

from adpace.page.data.campaign_info import CampaignInfo
from adpace.page.data.lines import Line, Span, line, part_of
from adpace.page.data.window import Window
from pacer.engine.won import Won
from pacer.model.tally import SPEND, WIN_COLUMNS, WIN_UNITS
from pacer.reports.summary import NEVER
from pacer.units import Array, Floats

_SNAPSHOT_CELLS = 2_400_000
_FEWEST_SNAPSHOTS, _MOST_SNAPSHOTS = 12, 288
_HELD_BACK = 0.05


class CampaignTotals:
    def __init__(
        self, span: Span, info: CampaignInfo, most_snapshots: int = _MOST_SNAPSHOTS
    ) -> None:
        self._span, self._most_snapshots = span, most_snapshots
        self.now, self.days = span[0], 0
        self._day_start: int | None = None
        self.won = np.zeros((0, len(WIN_COLUMNS)))
        self.spent_micros = np.zeros(0, np.int64)
        """Exact, for the budget left. The other sums have no bound, and so are floats."""
        self.ran_out = np.zeros(0, np.int64)
        self.lead = np.zeros(0)
        """How far each budget was above that day's target so far when it ran out."""
        self.trace: dict[str, Floats] = {}
        """The latest rules and duals. It may lack campaigns that were added since."""
        self._earlier_targets, self._traced_target = np.zeros(0), np.zeros(0)
        self._untraced_target = 0.0
        self.shares, self.period_left = np.zeros(0), np.zeros(0)
        """Of longer budgets: the day's share, and what is left of the total or the month."""
        self._earlier_spend, self._earlier_budgets = np.zeros(0), np.zeros(0)
        self._in_hours = np.zeros(0, bool)
        """Whose target grew up to the last trace. It rests outside a schedule or dates."""
        self._held_back, self._traces = np.zeros(0), np.zeros(0)
        self._times: list[int] = []
        self._snapshots: list[dict[str, Array]] = []
        self.follow(info)

    def follow(self, info: CampaignInfo) -> None:
        """Go on with these campaigns, of which the last may be new."""
        self.info, count = info, len(info)
        self.won, self.lead = padded(self.won, count, 0), padded(self.lead, count, 0)
        self.spent_micros = padded(self.spent_micros, count, 0)
        self.ran_out = padded(self.ran_out, count, NEVER)
        self._earlier_targets = padded(self._earlier_targets, count, 0)
        self._traced_target = padded(self._traced_target, count, 0)
        self.shares = padded(self.shares, count, np.nan)
        self.period_left = padded(self.period_left, count, np.nan)
        self._earlier_spend = padded(self._earlier_spend, count, 0)
        self._earlier_budgets = padded(self._earlier_budgets, count, 0)
        self._in_hours = padded(self._in_hours, count, True)
        self._held_back = padded(self._held_back, count, 0)
        self._traces = padded(self._traces, count, 0)

    def add(self, window: Window) -> None:
        if window.day_start != self._day_start:
            self._end_day()
            self._day_start, self.days = window.day_start, self.days + 1
        self.now = window.end
        self.add_won(window.won)
        self._untraced_target += window.target
        if window.trace:
            self._add_trace(dict(window.trace))
        if len(rows := window.ran_out):
            self.ran_out[rows] = window.end
            self.lead[rows] = (self.day_budget() - self.info.shared(self._target_today()))[rows]

    def day_budget(self) -> Floats:
        """Return the latest day's budgets. A group's stands with each of its campaigns."""
        return np.where(self.info.longer, self.shares, self.info.budget)

    def budget(self) -> Floats:
        """Return the budgets of all the days together, to set beside their spend."""
        if self.days <= 1:
            return self.day_budget()
        ran = self.info.shared(self._target_today() + self.total(SPEND) - self._earlier_spend) > 0
        return self.info.shared(self._earlier_budgets) + np.where(ran, self.day_budget(), 0)

    def add_won(self, won: Won) -> None:
        self.won[won.campaign] += won.counts[:, : len(WIN_COLUMNS)]
        self.spent_micros[won.campaign] += won.counts[:, SPEND].astype(np.int64)

    def thin_out(self) -> None:
        """Keep a third of the snapshots, unless there are few."""
        if len(self._times) >= 3 * _FEWEST_SNAPSHOTS:
            self._times, self._snapshots = self._times[::3], self._snapshots[::3]

    def total(self, column: int) -> Floats:
        return self.won[:, column] / WIN_UNITS[column]

    def target(self) -> Floats:
        """The sum of each campaign's targets so far."""
        return self._earlier_targets + self._target_today()

    def held_back(self) -> Array:
        """Which campaigns have bid well below their full bid, or stayed out, on average."""
        return self._held_back > _HELD_BACK * self._traces

    def together(self, chosen: Array) -> dict[str, Line]:
        """The spend and the target of the campaigns that this mask picks."""
        times, snapshots = self._until_now()
        sums = {
            name: [(each[name] * chosen[: len(each[name])]).sum() for each in snapshots]
            for name in ("spend", "target")
        }
        return {name: line(times, np.array(values)) for name, values in sums.items()}

    def history(self, rows: Array) -> tuple[Array, dict[str, Array]]:
        """The snapshots' times, and each figure by time and campaign. The last time is now."""
        times, snapshots = self._until_now()
        names = dict.fromkeys(name for snapshot in snapshots for name in snapshot)
        figures = {name: np.full((len(times), len(rows)), np.nan) for name in names}
        for at, snapshot in enumerate(snapshots):
            for name, values in snapshot.items():
                known = rows < len(values)
                figures[name][at, known] = values[rows[known]]
        return times, figures

    def _end_day(self) -> None:
        """Close a day. What a longer budget left is in its later shares, so it counts once."""
        spend, target, info = self.total(SPEND), self._target_today(), self.info
        # A daily budget may have changed or rested, so its targets say what it was.
        today = spend - self._earlier_spend
        allowed = np.where(info.shared(today) > info.shared(target), today, target)
        self._earlier_budgets = np.where(info.longer, spend, self._earlier_budgets + allowed)
        self._earlier_targets = np.where(info.longer, spend, self._earlier_targets + target)
        self._earlier_spend = spend
        self._traced_target, self._untraced_target = np.zeros(len(info)), 0.0

    def _add_trace(self, trace: dict[str, Floats]) -> None:
        info, before = self.info, self._traced_target
        self._traced_target = padded(trace.pop("target_so_far"), len(info), 0)
        self._in_hours = info.shared(self._traced_target) > info.shared(before) * (1 + 1e-12)
        if "day_budget" in trace:
            self.shares = padded(trace.pop("day_budget"), len(info), np.nan)
            self.period_left = padded(trace.pop("period_left"), len(info), np.nan)
        self.trace, self._untraced_target = trace, 0.0
        bidding = padded(np.minimum(trace["multiplier"], 1) * trace["throttle"], len(info), 1)
        # The target also stops growing once the budget is cut below the spend.
        today = info.shared(self.total(SPEND) - self._earlier_spend)
        counts = self._in_hours | (today > self.day_budget())
        self._held_back += (1 - bidding) * counts
        self._traces += counts
        self._take_snapshot()

    def _until_now(self) -> tuple[Array, list[dict[str, Array]]]:
        earlier = len(self._times) - (self._times[-1:] == [self.now])
        times, snapshots = self._times[:earlier], self._snapshots[:earlier]
        return np.array([*times, self.now]), [*snapshots, self._figures()]

    def _target_today(self) -> Floats:
        """Return today's targets. Between traces, the market's is shared out by budget."""
        if not self._untraced_target:
            return self._traced_target
        info = self.info
        runs = info.running(self.now) & (self._in_hours | (info.schedule == ""))
        weights = np.nan_to_num(self.day_budget()) / info.shared(np.ones(len(info))) * runs
        return self._traced_target + weights * (self._untraced_target / (weights.sum() or 1))

    def _figures(self) -> dict[str, Array]:
        won = {name: self.total(column) for column, name in enumerate(WIN_COLUMNS)}
        del won["clicks"]
        return won | {"target": self.target()} | self.trace

    def _take_snapshot(self) -> None:
        affordable = max(_SNAPSHOT_CELLS // max(len(self.info), 1), _FEWEST_SNAPSHOTS)
        parts = min(affordable, self._most_snapshots)
        part = part_of(self._span, self.now, parts)
        if not self._times or part > part_of(self._span, self._times[-1], parts):
            self._times.append(self.now)
            self._snapshots.append({name: _small(each) for name, each in self._figures().items()})


def padded(values: Array, length: int, filler: float) -> Array:
    if len(values) >= length:
        return values
    more = np.full((length - len(values), *values.shape[1:]), filler, values.dtype)
    return np.concatenate([values, more])


def _small(values: Floats) -> Array:
    """Shrink a column for drawing. One that is the same for all takes no room."""
    if len(values) and values[0] == values[-1] and (values == values[0]).all():
        return np.broadcast_to(values[0], len(values))
    with np.errstate(over="ignore"):
        return values.astype(np.float32)
