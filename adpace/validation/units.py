"""Finds that a log or a sheet counts its money in cents or millionths."""

import numpy as np

from adpace.validation.causes import Cause, most_spend
from adpace.validation.logged import Logged
from producers.readers.settings import MONEY_DIGITS

_UNIT_OF = {digits: unit for unit, digits in MONEY_DIGITS.items()}
_LOG, _SHEET = "input.money_unit", "input.sheet_money_unit"


def wrong_unit(logged: Logged) -> Cause | None:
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
    in_log = MONEY_DIGITS[logged.config.input.money_unit]
    in_sheet = MONEY_DIGITS[logged.config.input.sheet_money_unit]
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
