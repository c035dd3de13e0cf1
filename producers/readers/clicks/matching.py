"""Joins clicks to a log's ads. They wait in a temporary database, so memory does not grow."""

import sqlite3
import threading
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import orjson
import pyarrow as pa

from pacer.errors import RunError
from pacer.units import Floats, Ints
from producers.log.batch import candidates_of, optional, text_keys, with_candidates

Names = Mapping[str, Ints]
"""The keys of the columns by which some clicks name their ads."""
_FILTER_SIZE = 1 << 24
_MIX = 0x2545F4914F6CDD1D
_TABLE = "CREATE TABLE clicks (key INTEGER PRIMARY KEY, cost REAL, rows INTEGER, ad INTEGER)"
_ADD = (
    "INSERT INTO clicks VALUES (?, ?, 1, NULL) "
    "ON CONFLICT DO UPDATE SET rows = rows + 1, cost = max(cost, excluded.cost)"
)
_FIND = "SELECT key, cost, ad FROM clicks WHERE key IN (SELECT value FROM json_each(?))"


class Clicks:
    """Add all clicks, on any thread, and then `join` each batch of the log."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)  # On disk, with no name.
        self._database.execute(_TABLE)
        self._lock = threading.Lock()
        self._may_have = np.zeros(_FILTER_SIZE, bool)
        """By a key's low bits. It spares most ads a look-up."""
        self._ways: set[tuple[str, ...]] = set()
        self._has_costs = False
        self._counts: Counter[str] = Counter()

    def __bool__(self) -> bool:
        return bool(self._ways)

    @property
    def are_all_lost(self) -> bool:
        return bool(self) and not self._counts["matched"]

    def close(self) -> None:
        self._database.close()

    def add(self, names: Names, costs: Floats) -> None:
        keys, costs = _key(names), np.nan_to_num(costs)
        order = np.argsort(keys)
        with self._lock:
            self._ways.add(tuple(names))
            self._has_costs |= bool(costs.any())
            self._may_have[keys % _FILTER_SIZE] = True
            try:
                pairs = zip(keys[order].tolist(), costs[order].tolist(), strict=True)
                self._database.executemany(_ADD, pairs)
            except sqlite3.OperationalError as error:
                raise RunError(f"cannot keep the clicks in TMPDIR: {error}") from None

    def join(self, batch: pa.RecordBatch, impression_ids: Ints) -> pa.RecordBatch:
        """Mark the ads that were clicked. A click's cost, if it has one, is its ad's price."""
        offsets, columns = candidates_of(batch)
        slot, price = columns["shown_at"].to_numpy(), optional(columns, "price").copy()
        names = {"impression_id": impression_ids}
        names["search_id"] = np.repeat(text_keys(batch["id"]), np.diff(offsets))
        for name in ("campaign", "item"):
            names[name] = text_keys(columns[name].dictionary)[columns[name].indices.to_numpy()]
        names["shown_at"] = slot.astype(np.int64)
        ads, clicked = _key(names), columns["clicked"].to_numpy().copy()
        shown = (slot > 0) | (price >= 0)
        for way in sorted(self._ways):
            keys = _key({name: names[name] for name in way})
            rows = np.flatnonzero(self._may_have[keys % _FILTER_SIZE] & (shown | ~shown.any()))
            for row, cost in self._claim(rows, keys[rows], ads[rows]):
                clicked[row], price[row] = 1, cost or price[row]
                self._counts["matched"] += 1
                self._counts["unshown"] += not (shown[row] or cost)
        columns["clicked"] = pa.array(clicked)
        columns |= {"price": pa.array(price)} if self._has_costs else {}
        return with_candidates(batch, offsets, columns)

    def _claim(self, rows: Ints, keys: Ints, ads: Ints) -> Iterator[tuple[int, float]]:
        """Yield each clicked row and its cost. A click goes to the first ad that it names."""
        found = self._database.execute(_FIND, [orjson.dumps(keys.tolist()).decode()]).fetchall()
        costs, owners = {key: cost for key, cost, _ in found}, {key: ad for key, _, ad in found}
        for row, key, ad in zip(rows.tolist(), keys.tolist(), ads.tolist(), strict=True):
            if key in owners and owners[key] in (None, ad):
                owners[key] = ad
                yield row, costs[key]
            elif key in owners:
                self._counts["rivals"] += 1
        self._database.executemany("UPDATE clicks SET ad = ?2 WHERE key = ?1", owners.items())

    def warnings(self) -> Iterator[str]:
        """Once the whole log is joined, yield a line for each kind of click that is in doubt."""
        rows, lost, repeats = self._database.execute(
            "SELECT total(rows), total(rows * (ad IS NULL)), total((rows - 1) * (ad IS NOT NULL)) "
            "FROM clicks"
        ).fetchone()
        for count, what in (
            (lost, f"of the {rows:,.0f} clicks match no shown ad, and are left out"),
            (repeats, f"of the {rows:,.0f} clicks repeat another on their ad, and count once"),
            (self._counts["rivals"], "ads share their id with a clicked one, and get no click"),
            (self._counts["unshown"], "clicked ads have no shown_at or price, so a run draws anew"),
        ):
            if count:
                yield f"{count:,.0f} {what}"


def _key(names: Names) -> Ints:
    key = np.zeros(len(next(iter(names.values()))), np.int64)
    for name, keys in names.items():
        key = (key * _MIX + keys + len(name)) * _MIX
        key ^= key >> 29
    return key
