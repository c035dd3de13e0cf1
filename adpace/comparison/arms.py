"""The arms of a comparison: each pacer, at each swept value that can matter to it."""

import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from adpace.config import Config, parse_value
from adpace.rehearsal.faults import check_rehearsal
from pacer.errors import InputError
from pacer.model.campaigns import Campaign, Campaigns
from pacer.policies.logged import Logged
from pacer.policies.none import NoPacing
from producers.readers.settings import LOGGED_AUCTION

_NOT_SWEPT = {
    "pacer": "name each pacer with --pacer",
    "seed": "use --seeds",
    "plugins": "list them all with --set",
    "timezone": "the log is read once, in one time zone",
    "input": "the log is read once",
}
_ONLY_FOR_PACING = ("curve", "feedback", "min_spend", "roi_form", "roi_target")
_ALSO_COLUMNS = ("curve", "min_spend", "roi_form", "roi_target")
_log = logging.getLogger("adpace.compare")


@dataclass(frozen=True)
class Arm:
    pacer: str
    swept: dict[str, Any]
    """The swept values that tell it from the pacer's other arms."""
    settings: dict[str, Any]
    """All that it sets."""

    @property
    def name(self) -> str:
        values = (v if isinstance(v, str) else json.dumps(v) for v in self.swept.values())
        keys = (key.removeprefix(f"{self.pacer}.") for key in self.swept)
        return " ".join([self.pacer, *map("{}={}".format, keys, values)])


def sweep_from_flags(flags: Iterable[str]) -> dict[str, list[Any]]:
    """Each flag is KEY=A,B,C. A value may be a TOML array, with commas of its own."""
    sweep: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        values = parse_value(f"[{text}]")
        if isinstance(values, str):
            values = [parse_value(part.strip()) for part in text.split(",")]
        if not key or not values or "" in values:
            raise InputError(f"--sweep takes KEY=A,B,C, not {flag!r}")
        sweep.setdefault(key, []).extend(values)
    return sweep


def make_arms(
    config: Config,
    rows: Sequence[Campaign],
    pacers: Sequence[Any],
    sweep: Mapping[str, Any],
    paced: bool = False,
) -> list[Arm]:
    """Return the arms, the baseline first. Their settings are checked here, before any is run.

    Unless another is named, the baseline is `logged` for a log that is `paced`, and else `none`.
    """
    as_logged = "logged" if paced else "none"
    values = {key: _values(key, given) for key, given in sweep.items()}
    pacers = list(pacers) or [as_logged, config.given.get("pacer", config.settings.pacer)]
    if len(pacers) == 1 and all(len(each) == 1 for each in values.values()):
        if pacers == [as_logged]:
            raise InputError("there is nothing to compare: name a second pacer, or sweep a setting")
        pacers.insert(0, as_logged)

    own = {row.pacer for row in rows if row.pacer}
    arms, used = [], set()
    for pacer in pacers:
        named = config.changed({"pacer": pacer})
        name = named.settings.pacer
        running = {named.pacers.get(each) for each in (name, *own)}
        first = {key: each[0] for key, each in values.items()}
        named.changed(first)
        keys = [key for key in values if _matters(key, running, named)]
        used.update(keys)
        for chosen in product(*(values[key] for key in keys)):
            swept = dict(zip(keys, chosen, strict=True))
            settings = {"pacer": pacer} | first | swept
            checked = config.changed(settings).settings
            check_rehearsal(checked)
            Campaigns.of(rows, checked)
            arms.append(Arm(name, swept, settings))
    for key in sorted(values.keys() - used):
        raise InputError(f"{key} is swept, but none of the pacers that are compared reads it")
    _warn_of_columns(rows, ["pacer", *(key for key in values if key in _ALSO_COLUMNS)])
    return arms


def logged_auction(config: Config, baseline: Arm) -> dict[str, Any]:
    """Return the settings that keep a log's prices read one way, whatever is swept.

    The log's own auction is the one that the user set, or else the baseline's.
    """
    swept = [
        key for key in LOGGED_AUCTION if key in baseline.settings.keys() - config.input.auction
    ]
    values = {key: config.given.get(key, baseline.settings[key]) for key in swept}
    return {f"input.auction.{key}": "none" if v is None else v for key, v in values.items()}


def _values(key: str, given: Any) -> list[Any]:
    if reason := _NOT_SWEPT.get(key.partition(".")[0]):
        raise InputError(f"{key} cannot be swept: {reason}")
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"the sweep of {key} should be a list of values, not {given!r}")
    values = [_plain(value) for value in given]
    if not values:
        raise InputError(f"the sweep of {key} has no values")
    return [value for at, value in enumerate(values) if value not in values[:at]]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _matters(key: str, running: set[Any], config: Config) -> bool:
    """Whether the setting can change a run in which these pacers bid."""
    if key in _ONLY_FOR_PACING:
        return not running <= {NoPacing, Logged}
    owners = {pacer for name, pacer in config.pacers.items() if f"{key}.".startswith(f"{name}.")}
    return not owners or bool(owners & running)


def _warn_of_columns(rows: Sequence[Campaign], keys: Sequence[str]) -> None:
    for key in keys:
        if count := sum(getattr(row, key) is not None for row in rows):
            _log.warning(
                "the campaigns file gives %s of its %s campaigns their own %s, which they keep in "
                "every arm. Empty that column to vary it for them too.",
                f"{count:,}",
                f"{len(rows):,}",
                key,
            )
