"""The run as Prometheus metrics. Their number does not grow with the campaigns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adpace.page.data.table import count_statuses
from adpace.page.monitor import STATES
from adpace.page.views import Views
from pacer.reports.metrics import METRICS
from pacer.units import SECOND
from streams.processes.warnings import WARNINGS

NAMED_CAMPAIGNS = 20
"""Those with the largest budgets, which seldom change, get series of their own."""
_EXPORTED = [metric for metric in METRICS.values() if metric.meaning]
_TAKEN_BACK = ("clicks", "spend", "overdelivery")
_BY_CAMPAIGN = {
    "budget": ("budget", "budget for today, which may be a share of a longer one or shared"),
    "day_spend": ("spend", "billed spend today"),
    "day_target": ("target", "target so far today"),
    "bid_multiplier": ("multiplier", "bid multiplier, or NaN if it cannot bid"),
}


class RunCollector(Collector):
    def __init__(self, views: Views) -> None:
        self._views = views

    def collect(self) -> Iterator[Metric]:
        health = self._views.monitor.health()
        states = {state: state == health["status"] for state in STATES}
        yield _labelled("run_state", "1 for the state that the run is in.", "state", states)
        raised = [each["kind"] for each in health["warnings"]]
        counts = {kind: raised.count(kind) for kind in WARNINGS}
        yield _labelled("warnings", "How many warnings /healthz has.", "kind", counts)
        if health["status"] != "waiting":
            # Prometheus takes a counter that falls for a new one, and would count the run again.
            if not health["catching_up"]:
                yield from self._counters(health)
            yield from self._gauges(health)
            yield from self._campaigns()

    def _counters(self, health: dict[str, Any]) -> Iterator[Metric]:
        headline, _, taken_back = self._views.headline()
        for metric in _EXPORTED:
            if metric.adds_up == "sum" and headline.get(metric.name) is not None:
                # Rounded, since a sum that sank by its last bit would count as a fall too.
                rises = round(headline[metric.name] + taken_back.get(metric.name, 0), 6)
                yield CounterMetricFamily(f"adpace_{metric.name}", metric.meaning, rises)
        for name in _TAKEN_BACK:
            meaning = f"What refunds and late money took back from adpace_{name}_total."
            yield CounterMetricFamily(f"adpace_{name}_taken_back", meaning, taken_back[name])
        yield CounterMetricFamily("adpace_windows", "Windows closed.", health["windows"])
        dropped = {it.dropped_as: headline[name] for name, it in METRICS.items() if it.dropped_as}
        meaning = "Searches left out of the auctions."
        yield _labelled("dropped_searches", meaning, "reason", dropped, CounterMetricFamily)

    def _gauges(self, health: dict[str, Any]) -> Iterator[Metric]:
        headline, event_time, _ = self._views.headline()
        rates = [metric for metric in _EXPORTED if metric.adds_up != "sum"]
        for name, meaning, value in (
            *((f"{it.name}_ratio", it.meaning, headline[it.name]) for it in rates),
            ("event_timestamp_seconds", "The end of the last closed window.", event_time / SECOND),
            ("window_age_seconds", "Wall time since a window closed.", health["quiet_seconds"]),
            ("lag_seconds", "A live run's wall clock less its event time.", health["lag_seconds"]),
            ("lag_searches", "Searches that a replay has yet to auction.", health["lag_searches"]),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"adpace_{name}", meaning, value)

    def _campaigns(self) -> Iterator[Metric]:
        info, figures = self._views.standings()
        counts = count_statuses(figures["status"])
        yield _labelled("campaigns", "Campaigns, by how they stand today.", "status", counts)
        largest = np.argsort(-figures["budget"], kind="stable")[:NAMED_CAMPAIGNS]
        for name, (column, meaning) in _BY_CAMPAIGN.items():
            if name.startswith("day_"):
                total = float(figures[column].sum())
                yield GaugeMetricFamily(f"adpace_{name}", f"The market's {meaning}.", total)
            values = dict(zip(info.id[largest], figures[column][largest], strict=True))
            yield _labelled(f"campaign_{name}", f"A campaign's {meaning}.", "campaign", values)


def _labelled(
    name: str, meaning: str, label: str, values: dict[str, Any], kind: Any = GaugeMetricFamily
) -> Metric:
    family = kind(f"adpace_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], float(value))
    return family
