"""Finds that a log or a sheet counts its money in cents or millionths, and converts it."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from adpace.config import Config
from adpace.inputs import spool
from adpace.validation.causes import Cause, most_spend
from adpace.validation.logged import Logged
from pacer.model.campaigns import Campaign
from producers.log.batch import Chunk, candidates_of, with_candidates
from producers.log.log import Log
from producers.readers.settings import MONEY_DIGITS

_UNIT_OF = {digits: unit for unit, digits in MONEY_DIGITS.items()}
_LOG, _SHEET = "input.money_unit", "input.sheet_money_unit"
_SHEET_MONEY = ("budget", "spent_before", "spent_today", "target_cpa")


def wrong_unit(logged: Logged, config: Config) -> Cause | None:
    """Budgets bound spend, so the campaigns that come nearest to theirs show the ratio of units."""
    if logged.kind.odd_prices():  # The log's unit would scale its bids along with its prices.
        return None
    _, clicks, spend = logged.outcome.by_campaign.T
    ads, most = logged.sample, most_spend(logged)
    if not spend.any() and (ads.bid > 0).any():  # With no prices, a click costs about its bid.
        spend = clicks * np.median(ads.bid[ads.bid > 0]) / 2
    usable = (spend > 0) & (most > 0)
    if not usable.any():
        return None
    ratios = spend[usable] / most[usable]
    high = float(np.quantile(ratios, 0.75))
    in_log = MONEY_DIGITS[config.input.money_unit]
    in_sheet = MONEY_DIGITS[config.input.sheet_money_unit]
    if high > 8:
        digits = 2 if high < 10_000 else 6
        message = f"Campaigns spend {high:,.0f} times their budgets in the log"
    else:
        # Budgets may just be loose. Only campaigns that all stop at one share of theirs tell.
        digits = -2 if high > 1e-4 else -6
        shares = ratios / 10.0**digits
        if shares.max() > 3 or ((shares > 0.97) & (shares < 1.1)).sum() < max(3, len(shares) / 10):
            return None
        message = f"Campaigns stop at 1/{10**-digits:,} of their budgets in the log"
    # A unit that was set in error is put right before the other one is touched.
    options = [(_LOG, "log", in_log + digits), (_SHEET, "sheet", in_sheet - digits)]
    for key, owner, wanted in sorted(options, key=lambda option: option[2]):
        if unit := _UNIT_OF.get(wanted):
            return Cause("units", f"{message}, so the {owner}'s money is in {unit}.", {key: unit})
    return Cause("units", f"{message}, so its money and the sheet's are in different units.")


def converted(
    log: Log, rows: Sequence[Campaign], before: Config, after: Config
) -> tuple[Log, list[Campaign]]:
    """As if they had been read with the other units. Standard input cannot be read twice."""

    def factor(name: str) -> float:
        old, new = (MONEY_DIGITS[getattr(config.input, name)] for config in (before, after))
        return float(10.0 ** (old - new))

    def chunk(number: int) -> Chunk:
        batch = log.chunk(number)
        offsets, columns = candidates_of(batch)
        for name in columns.keys() & {"bid", "price"}:
            columns[name] = scaled(columns[name])
        at = batch.schema.get_field_index("reserve")
        batch = batch.set_column(at, "reserve", scaled(batch["reserve"]))
        return Chunk(with_candidates(batch, offsets, columns), log.is_partial(number))

    def scaled(column: pa.Array) -> pa.Array:
        return pc.multiply(column, factor("money_unit"))

    def row_of(row: Campaign) -> Campaign:
        money = {name: getattr(row, name) for name in _SHEET_MONEY}
        by = factor("sheet_money_unit")
        return row.model_copy(update={name: old * by for name, old in money.items() if old})

    return spool(map(chunk, range(len(log)))), [*map(row_of, rows)]
