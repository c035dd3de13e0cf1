"""The market as a log and its campaigns."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import accumulate, pairwise
from numbers import Integral, Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pacer.errors import InputError
from pacer.model.calendar import DAY_SECONDS, to_ts
from pacer.model.campaigns import Campaign
from pacer.units import SECOND, Array, Floats
from producers.log import batch
from producers.market.budgets import draw_budgets
from producers.market.catalog import Catalog, draw_catalog
from producers.market.presets import Preset, preset_named
from producers.market.serving import open_accounts, serve
from producers.market.traffic import draw_day

START = to_ts(datetime(2025, 3, 3, tzinfo=UTC))
_LIMITS = {
    "searches": (1, 10**10),
    "campaigns": (1, 1_000_000),
    "seed": (0, 2**63 - 1),
    "days": (1, 366),
}
_CATALOG, _BUDGETS, _TRAFFIC = range(3)


class Market:
    """`searches` in all, over `days` whole UTC days from Monday 3 March 2025.

    A Saturday or a Sunday has `weekend` times the searches of another day.
    """

    def __init__(
        self,
        searches: int,
        campaigns: int,
        seed: int = 0,
        days: int = 1,
        *,
        preset: str | Preset = "default",
        weekend: float = 1.0,
    ) -> None:
        for (name, (low, high)), value in zip(
            _LIMITS.items(), (searches, campaigns, seed, days), strict=True
        ):
            if not isinstance(value, Integral) or not low <= int(value) <= high:
                raise InputError(
                    f"{name} is {value!r}: it should be a whole number from {low} to {high:,}"
                )
        if searches < days:
            raise InputError(f"{days} days need at least {days} searches, not {searches}")
        self.searches, self.seed, self.days = int(searches), int(seed), int(days)
        self._preset = preset if isinstance(preset, Preset) else preset_named(preset)
        self.preset = "custom" if isinstance(preset, Preset) else preset
        self._campaign_count = int(campaigns)
        self._daily_searches = _share_out(self.searches, self.days, weekend)

    def campaigns(self) -> list[Campaign]:
        names = self._names.campaigns.to_pylist()[1:]
        return [
            Campaign(campaign=name, budget=budget)
            for name, budget in zip(names, self._budgets.tolist(), strict=True)
        ]

    def batches(self, shown_only: bool = False) -> Iterator[pa.RecordBatch]:
        """The log in time order. Each call yields the same batches.

        With `shown_only` it has just the ads that were shown, each with its price.
        """
        names, done = self._names, 0
        for day, searches in enumerate(self._daily_searches):
            accounts = open_accounts(self._budgets)
            for piece in draw_day(self._catalog, self._preset, searches, self._rng(_TRAFFIC, day)):
                shown_at, clicked, price = serve(piece, accounts)
                numbers = np.arange(done, done + len(piece.time)) + 1
                done += len(numbers)
                whole = batch.build(
                    {
                        "id": _numbered("s", numbers, self.searches),
                        "ts": START + day * DAY_SECONDS * SECOND + piece.time,
                        "query": names.queries.take(piece.query),
                        "slots": piece.slots,
                    },
                    piece.offsets,
                    {
                        "campaign": _coded(piece.campaign, names.campaigns),
                        "item": _coded(piece.item, names.items),
                        "bid": piece.bid,
                        "pctr": piece.pctr,
                        "pcvr": piece.pcvr,
                        "shown_at": shown_at,
                        "clicked": clicked,
                    }
                    | ({"price": price.round(6)} if shown_only else {}),
                )
                yield _shown_ads(whole) if shown_only else whole

    def _rng(self, purpose: int, day: int = 0) -> np.random.Generator:
        return np.random.default_rng([purpose, day, self.seed])

    @cached_property
    def _catalog(self) -> Catalog:
        return draw_catalog(self._campaign_count, self._preset, self._rng(_CATALOG))

    @cached_property
    def _budgets(self) -> Floats:
        return draw_budgets(
            self._catalog, self._preset, self.searches / self.days, self._rng(_BUDGETS)
        )

    @cached_property
    def _names(self) -> "_Names":
        owner, count = self._catalog.owner, self._campaign_count
        campaigns = _numbered("c", np.arange(count) + 1, count)
        within = np.arange(len(owner)) - np.searchsorted(owner, owner) + 1
        items = pc.binary_join_element_wise(
            campaigns.take(owner), pa.array(within).cast(pa.string()), "-"
        )
        queries, rival = len(self._catalog.slots), pa.array([""])
        return _Names(
            campaigns=pa.concat_arrays([rival, campaigns]),
            items=pa.concat_arrays([rival, items]),
            queries=_numbered("q", np.arange(queries) + 1, queries),
        )


@dataclass(frozen=True)
class _Names:
    """`campaigns` and `items` start with the outside rival's empty name."""

    campaigns: pa.StringArray
    items: pa.StringArray
    queries: pa.StringArray


def _share_out(searches: int, days: int, weekend: float) -> list[int]:
    """Each day's searches."""
    if not isinstance(weekend, Real) or not 0.01 <= float(weekend) <= 100:
        raise InputError(f"weekend is {weekend!r}: it should be a number from 0.01 to 100")
    weights = [round(10_000 * weekend) if day % 7 >= 5 else 10_000 for day in range(days)]
    ends = [searches * so_far // sum(weights) for so_far in accumulate(weights, initial=0)]
    return [end - start for start, end in pairwise(ends)]


def _shown_ads(whole: pa.RecordBatch) -> pa.RecordBatch:
    """Each search's shown ads alone, by slot."""
    offsets, columns = batch.candidates_of(whole)
    slot = columns["shown_at"].to_numpy()
    shown = np.flatnonzero(slot)
    shown = shown[np.lexsort((slot[shown], offsets.searchsorted(shown, "right")))]
    kept = {name: column.take(shown) for name, column in columns.items()}
    return batch.with_candidates(whole, np.append(0, np.cumsum(slot > 0))[offsets], kept)


def _numbered(prefix: str, numbers: Array, highest: int) -> pa.StringArray:
    """Names of equal length, which sort as their numbers do."""
    digits = pc.ascii_lpad(pa.array(numbers).cast(pa.string()), len(str(highest)), "0")
    return pc.binary_join_element_wise(prefix, digits, "")


def _coded(numbers: Array, names: pa.StringArray) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(numbers + 1, names, safe=False)
