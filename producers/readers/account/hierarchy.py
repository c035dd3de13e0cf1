"""Which campaign and ad group each row of a sheet belongs to.

A report names them on every row. A bulk sheet names each once, and its other rows give the id.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from producers.readers.account.sheet import Piece, Texts
from producers.readers.columns import plain


@dataclass(frozen=True)
class Owners:
    """Each row's campaign and ad group. A key is the id if there is one, as names can be reused."""

    campaigns: Texts
    campaign_keys: Texts
    ad_groups: Texts
    ad_group_keys: Texts


def owners_of(file: Sequence[Piece], mapping: Mapping[str, str]) -> list[Owners]:
    campaigns, campaign_keys = _level(file, "campaign", "campaign" in mapping)
    ad_groups, ad_group_keys = _level(file, "ad_group", "ad_group" in mapping)
    found = list(map(Owners, campaigns, campaign_keys, ad_groups, ad_group_keys))
    if file[0].is_bulk:
        _follow_parents(file, found)
    return found


def _level(file: Sequence[Piece], level: str, is_mapped: bool) -> tuple[list[Texts], list[Texts]]:
    """Return each piece's names and keys. Only a bulk sheet's names come before its ids."""
    columns = [level, f"{level}_name", f"its_{level}"]
    header = plain(file[0].reading.headers.get(level, ""))
    if is_mapped and not file[0].is_bulk:
        columns = [level]
    elif file[0].is_bulk and header.endswith("id") and not is_mapped:
        columns.remove(level)
    names = [piece.texts(*columns) for piece in file]
    ids = [piece.texts(f"{level}_id") for piece in file]
    if not any(piece.cells.has(f"{level}_id") for piece in file):
        return [list(each) for each in names], [list(each) for each in names]
    pairs = [list(zip(*each, strict=True)) for each in zip(names, ids, strict=True)]
    by_id = {
        key: name for piece in reversed(pairs) for name, key in reversed(piece) if key and name
    }
    return (
        [[name or by_id.get(key or "", key) for name, key in piece] for piece in pairs],
        [[key or name for name, key in piece] for piece in pairs],
    )


def _follow_parents(file: Sequence[Piece], found: Sequence[Owners]) -> None:
    """Find the owners of Microsoft's rows that have only a Parent Id, the Id of a row above."""
    known: dict[tuple[str, str | None], tuple[str | None, str | None]] = {}
    for piece, owners in zip(file, found, strict=True):
        if not piece.cells.has("parent_id"):
            continue
        cells = zip(piece.kinds, piece.texts("id"), piece.texts("parent_id"), strict=True)
        for row, (kind, own, parent) in enumerate(cells):
            above = "campaign" if kind == "adgroup" or kind.startswith("campaign") else "adgroup"
            if kind not in ("campaign", "sharednegativekeyword") and (above, parent) in known:
                campaign, ad_group = known[above, parent]
                if not owners.campaigns[row]:
                    owners.campaigns[row] = owners.campaign_keys[row] = campaign
                if not owners.ad_groups[row]:
                    owners.ad_groups[row] = owners.ad_group_keys[row] = ad_group
            if own and kind in ("campaign", "adgroup"):
                known[kind, own] = owners.campaigns[row], owners.ad_groups[row]
