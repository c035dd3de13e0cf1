"""Each metric of a run, declared once.

The summary, the terminal, `compare`, the page and /metrics all follow from METRICS.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

LOWER, HIGHER = -1, 1


class Ratio(NamedTuple):
    """One of the run's sums divided by another. `Aggregator.sums` has them all."""

    part: str
    whole: str

    def of(self, sums: Mapping[str, Any]) -> float | None:
        return float(sums[self.part] / sums[self.whole]) if sums[self.whole] else None


@dataclass(frozen=True)
class Metric:
    name: str
    """Its key in the summary and in a comparison."""
    label: str
    unit: Literal["count", "money", "price", "share", "ratio"]
    form: str
    """Python's format for it. The page goes by the unit."""
    adds_up: Literal["sum", "daily mean"] | Ratio = "sum"
    better: int | None = None
    """HIGHER, LOWER, or 0 for neither. `compare` leaves out a metric that has None."""
    heading: str = ""
    """With one, it is a column of `compare`'s table."""
    meaning: str = ""
    """With one, it is on /metrics: a sum as a counter, and any other as a gauge."""
    tile: tuple[int, str] | None = None
    """Its place among the page's tiles, and the note under it."""
    fact: bool = False
    """Whether the page lists it under the charts."""
    aside: str = ""
    """The terminal puts this in brackets after the label."""
    only_if_any: bool = False
    """Whether the terminal and the page leave it out while it is 0 or null."""
    dropped_as: str = ""
    """For a count of messages that were left out: their `reason` on /metrics."""

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the figures that it is worked out from."""
        return self.adds_up if isinstance(self.adds_up, Ratio) else (self.name,)


_DECLARED = (
    Metric("searches", "Searches", "count", ",d", meaning="Searches auctioned.", fact=True),
    Metric(
        "impressions",
        "Impressions",
        "count",
        ",d",
        better=HIGHER,
        heading="Imps",
        meaning="Ads shown.",
    ),
    Metric(
        "clicks",
        "Clicks",
        "count",
        ",.0f",
        better=HIGHER,
        heading="Clicks",
        meaning="Clicks on them.",
        tile=(2, ""),
    ),
    Metric(
        "spend",
        "Spend",
        "money",
        ",.2f",
        better=HIGHER,
        heading="Revenue",
        meaning="Billed spend, in the campaigns' currency.",
        tile=(1, "billed to campaigns"),
    ),
    Metric(
        "overdelivery",
        "Overdelivery",
        "money",
        ",.2f",
        better=LOWER,
        meaning="Spend beyond the budgets, which is never billed.",
        tile=(5, "over budget, not billed"),
        aside="not billed",
    ),
    Metric(
        "refunded",
        "Refunded",
        "money",
        ",.2f",
        meaning="Money of the events that were refunded.",
        fact=True,
        only_if_any=True,
    ),
    Metric(
        "unbilled",
        "Unbilled",
        "money",
        ",.2f",
        meaning="Money of the events that went to the dead letters.",
        fact=True,
        aside="in the dead letters",
        only_if_any=True,
    ),
    Metric(
        "ctr",
        "Click-through rate",
        "share",
        ".2%",
        Ratio("clicks", "impressions"),
        better=HIGHER,
        heading="CTR",
    ),
    Metric(
        "cpc",
        "Cost per click",
        "price",
        ",.4f",
        Ratio("spend", "clicks"),
        better=LOWER,
        heading="CPC",
        tile=(3, ""),
    ),
    Metric(
        "surface_rate",
        "Surface rate",
        "share",
        ".1%",
        Ratio("impressions", "slots"),
        better=HIGHER,
        heading="Surface",
    ),
    Metric(
        "pacing_error",
        "Pacing error",
        "ratio",
        ",.4f",
        "daily mean",
        better=LOWER,
        heading="PE",
        meaning="The summary's pacing error.",
        tile=(4, "0 if spend follows traffic"),
    ),
    Metric(
        "weighted_pacing_error",
        "Weighted pacing error",
        "ratio",
        ",.2f",
        "daily mean",
        better=LOWER,
        heading="WPE",
    ),
    Metric("value", "Expected value", "money", ",.2f", better=HIGHER),
    Metric("hindsight_value", "Hindsight optimum", "money", ",.2f", better=0),
    Metric("regret", "Regret", "money", ",.2f", better=LOWER),
    Metric("late", "Late", "count", ",d", fact=True, dropped_as="late"),
    Metric("rejected", "Rejected", "count", ",d", fact=True, dropped_as="rejected"),
    Metric("duplicates", "Duplicates", "count", ",d", fact=True, dropped_as="duplicate"),
)
METRICS = {metric.name: metric for metric in _DECLARED}
"""In the summary's order."""
