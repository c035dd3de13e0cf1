"""`--by`: the campaigns in groups, by a column of their sheet or by the size of their budget."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adpace.config import Config
from pacer.errors import InputError
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from pacer.units import Floats, Ints
from producers.readers.columns import plain
from producers.readers.labels import read_labels

Groups = dict[str, Ints]
"""The numbers of each group's campaigns, by its label."""
EMPTY = "(empty)"
_BANDS = 4
_FIELDS = {plain(name): name for name in Campaign.model_fields if name != "advertiser"}
"""An advertiser is read from the sheet as written, since its column may also be the id's."""
_BUDGET_SIZE = ("budget", "budgetsize")


def groups_by(column: str, rows: Sequence[Campaign], sheet: Any, config: Config) -> Groups:
    if not isinstance(column, str) or not column.strip():
        raise InputError(
            f"by is {column!r}: it should name a column of the campaigns, or be budget"
        )
    if plain(column) in _BUDGET_SIZE:
        return _bands(np.array([row.budget for row in rows]))
    if field := _FIELDS.get(plain(column)):
        labels = [_label(field, getattr(row, field)) for row in rows]
    else:
        found = read_labels(sheet, column, config.input)
        labels = [found.get(row.campaign, EMPTY) for row in rows]
    members: dict[str, list[int]] = {}
    for number, label in enumerate(labels):
        members.setdefault(label, []).append(number)
    return {label: np.array(members[label]) for label in sorted(members)}


def _label(field: str, value: Any) -> str:
    if value is None:
        return EMPTY
    if field in ("start", "end"):
        return to_iso(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _bands(budgets: Floats) -> Groups:
    """Quarters of the campaigns, from the smallest budgets. Equal budgets stay together."""
    tops = np.unique(budgets)
    if len(tops) > _BANDS:
        tops = np.unique(np.quantile(budgets, np.arange(1, _BANDS + 1) / _BANDS, method="lower"))
    band, groups = tops.searchsorted(budgets), {}
    for number, top in enumerate(tops):
        members = np.flatnonzero(band == number)
        low = budgets[members].min()
        groups[f"{low:,.12g} to {top:,.12g}" if low < top else f"{top:,.12g}"] = members
    return groups
