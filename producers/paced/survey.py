"""Works out how a log's auction and pacer ran, from the log, the sheet and the settings."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pacer.model.settings import Settings
from pacer.units import Ints
from producers.log.batch import candidates_of, min_cpcs, optional
from producers.log.kind import LogKind
from producers.paced.auction import LoggedAuction
from producers.paced.floors import logged_floors
from producers.paced.outcomes import lists_throttled
from producers.readers.settings import ReadSettings

Batches = Callable[[], Iterable[pa.RecordBatch]]
"""Each call goes through the log again, in any order."""


def is_plain(kind: LogKind, run: Settings, options: ReadSettings) -> bool:
    """Return whether neither the log nor the settings tell of a pacer or an auction of its own."""
    in_settings = run.squashing != 1 or run.uses_advertisers or options.auction
    return not (in_settings or kind.paced or kind.with_quality or kind.with_column["min_cpc"])


def survey(
    batches: Batches,
    kind: LogKind,
    run: Settings,
    options: ReadSettings,
    per_impression: Ints,
    owners: tuple[Ints, Ints],
    shown_only: bool,
) -> LoggedAuction:
    """Return the auction that made the log. A plain one takes no pass over it."""
    settings = options.logged_settings(run)
    if is_plain(kind, run, options):
        return LoggedAuction()
    min_cpc = settings.min_cpc
    if "min_cpc" not in options.auction:
        min_cpc = logged_floors(batches(), settings.squashing, per_impression).min_cpc
    auction = LoggedAuction(
        plain=False,
        squashing=settings.squashing,
        max_ads=settings.max_ads_per_advertiser or np.inf,
        self_pricing=settings.self_pricing,
        min_cpc=min_cpc,
        campaigns=owners[0],
        advertisers=owners[1],
        has_slots=kind.slotted > 0,
        lists_losers=not shown_only,
        approximate_multipliers=kind.multipliers_from_table,
    )
    if shown_only:
        return auction
    marks = kind.marked_throttled > 0
    lists = options.lists_throttled
    if lists is None:
        lists = marks or lists_throttled(batches(), auction, settings, per_impression)
    below = any(_lists_below_floors(batch, auction, settings) for batch in batches())
    return replace(auction, lists_throttled=lists, marks_throttled=marks, lists_below_floors=below)


def _lists_below_floors(batch: pa.RecordBatch, auction: LoggedAuction, settings: Settings) -> bool:
    offsets, columns = candidates_of(batch)
    bid, sizes = columns["bid"].to_numpy() * optional(columns, "multiplier"), np.diff(offsets)
    rank = bid * optional(columns, "quality") * columns["pctr"].to_numpy() ** auction.squashing
    reserve = np.nan_to_num(batch["reserve"].to_numpy(), nan=settings.reserve)
    floors = np.repeat(auction.floors(min_cpcs(batch)), sizes), np.repeat(reserve, sizes)
    return bool(((bid > 0) & ((bid < 0.99 * floors[0]) | (rank < 0.99 * floors[1]))).any())
