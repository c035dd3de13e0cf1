"""Campaigns that a log names and the campaigns file does not. They compete as outside rivals."""

import logging
import unicodedata
from collections import Counter

import numpy as np
import pyarrow as pa

from pacer.model.campaigns import RIVAL, Campaigns
from producers.log.batch import candidates_of, is_named, named, text_keys

_NAMED = 10
_NAMED_IN_ALL = 1_000
_log = logging.getLogger("adpace.log")


class UnknownCampaigns:
    def __init__(self, campaigns: Campaigns) -> None:
        self._campaigns = campaigns
        self.candidates: Counter[str] = Counter()
        self.searches, self.any_campaign = 0, False
        """What was counted, and whether a candidate in it had a campaign, known or not."""

    def count(self, batch: pa.RecordBatch) -> None:
        names = candidates_of(batch)[1]["campaign"]
        self.searches += len(batch)
        self.any_campaign = self.any_campaign or bool(named(names).any())
        unknown = is_named(names) & (self._campaigns.find(text_keys(names.dictionary)) == RIVAL)
        if unknown.any():
            counts = np.bincount(names.indices.to_numpy(), minlength=len(unknown))
            codes = np.flatnonzero(unknown & (counts > 0))
            found = zip(
                names.dictionary.take(codes).to_pylist(), counts[codes].tolist(), strict=True
            )
            self.candidates.update(dict(found))

    def warn_once(self, told: set[str]) -> None:
        """Warn of those not `told` yet, and add them. A run of weeks stops at a thousand."""
        new = {name: count for name, count in self.candidates.items() if name not in told}
        self.candidates = Counter(new if len(told) < _NAMED_IN_ALL else {})
        told.update(self.candidates)
        self.warn()

    def warn(self) -> None:
        if not self.candidates:
            return
        most = sorted(self.candidates.items(), key=lambda pair: (-pair[1], pair[0]))[:_NAMED]
        more = len(self.candidates) - len(most)
        _log.warning(
            "%s not in the campaigns file, so %s competed as outside rivals: %s%s",
            _counted(len(self.candidates), "campaign is", "campaigns are"),
            _counted(self.candidates.total(), "candidate", "candidates"),
            ", ".join(f"{name!r} ({count:,})" for name, count in most),
            f" and {more:,} more" if more else "",
        )
        listed = {_as_seen(name): name for name in self._campaigns.id}
        for name, twin in ((name, listed.get(_as_seen(name))) for name, _ in most):
            if twin:
                odd = {each for each in set(name) ^ set(twin) if not each.isascii()}
                marks = sorted(unicodedata.name(each, repr(each)).lower() for each in odd)
                how = ", ".join(marks[:3]) or "case or spacing"
                _log.warning("%r looks like the file's %r, but differs by: %s", name, twin, how)


def _as_seen(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "").split())


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"
