"""The settings that make a rehearsal's day go wrong, and where they may be used."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS, to_datetime, to_ts
from pacer.model.settings import Settings, clock_spans
from pacer.units import Ints

NO_FAULTS = {
    name: Settings.model_fields[name].default
    for name in ("click_lag_seconds", "true_ctr_factor", "click_feed_down", "worker_down")
}


def refuse_faults(settings: Settings) -> None:
    """Refuse a rehearsal's faults in a run that is none, and would pass over them."""
    for name, default in NO_FAULTS.items():
        if getattr(settings, name) not in (default, ""):
            raise InputError(
                f'{name} is for a rehearsal: `simulate` or `compare` with mode = "steering"'
            )


def check_rehearsal(settings: Settings) -> None:
    """Check the settings of a log's run in this process, in either mode."""
    if not settings.has_ad_server:
        refuse_faults(settings)
    elif settings.clicks == "expected":
        raise InputError(
            'an ad server reports whole clicks, so mode = "steering" takes '
            'clicks = "counterfactual" or "random", not "expected"'
        )
    elif settings.budget_check == "auction":
        raise InputError(
            'an ad server hears of budgets once a window, so mode = "steering" takes '
            'budget_check = "window", not "auction"'
        )


class Outages:
    """Times of the local clock at which something is down, on each day that starts at `days`."""

    def __init__(self, spans: str, timezone: str, days: Ints) -> None:
        zone, found = ZoneInfo(timezone), []
        dates = {to_datetime(day).astimezone(zone).date() for day in days.tolist()}
        for date in {each + timedelta(days=more) for each in dates for more in (-1, 0, 1, 2)}:
            midnight = datetime.combine(date, time(), zone)
            for first, last in clock_spans(spans):
                edges = first, last + DAY_SECONDS * (last < first)
                found.append([to_ts(midnight + timedelta(seconds=edge)) for edge in edges])
        merged: list[list[int]] = []
        for start, end in sorted(found):
            if merged and start <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], end)
            else:
                merged.append([start, end])
        self._starts, self._ends = np.array(merged, np.int64).reshape(-1, 2).T

    def delayed(self, ts: Ints) -> Ints:
        """Return each time, or else the end of the outage that it falls in."""
        if not len(self._starts):
            return ts
        at = np.searchsorted(self._starts, ts, "right") - 1
        return np.where(at >= 0, np.maximum(ts, self._ends[at]), ts)
