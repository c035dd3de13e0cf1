"""The checks, in the order that they run. Each raises InputError with the cause of a failure."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import wraps
from typing import Any

from adpace.checks.markets import ALONE, LONG, MARKETS, MIXED, Market, PlayedWindow
from adpace.checks.snapshots import first_change, snapshot
from adpace.config import Config, configure
from pacer.engine.state import State
from pacer.errors import AdpaceError, InputError
from pacer.model.rules import Rules
from producers.kafka.codec import decode, encode

_ELSEWHERE = f"import adpace; adpace.Pacer; from {__name__} import elsewhere; elsewhere()"
"""Using `adpace` first lets it share names with the user's own packages."""
_ARGUMENTS = {
    "__init__": ("campaigns", "settings"),
    "start": (),
    "rules": ("state", "outlook"),
    "update": ("state", "outlook", "outcome"),
    "conflicts": ("state",),
}


def finite(config: Config) -> None:
    """It runs, and the engine accepts all its rules and states."""
    for market in (*MARKETS, LONG):
        _run(market, config)


def pure(config: Config) -> None:
    """No method changes the pacer or an argument. A recovery would lose that change."""
    kind = config.pacers[config.settings.pacer]
    methods = {name: _watched(getattr(kind, name), name) for name in _ARGUMENTS}
    watched = type(kind.__name__, (kind,), methods)
    pacers = {name: watched if each is kind else each for name, each in config.pacers.items()}
    for market in MARKETS:
        _run(market, replace(config, pacers=pacers))


def repeatable(config: Config) -> None:
    """Equal seeds give equal runs."""
    for market in MARKETS:
        first, second = _run(market, config), _run(market, config)
        with _during(market):
            for expected, found in zip(first, second, strict=True):
                _compare(config, expected, found.rules, found.after, "in a second run")


def saved(config: Config) -> None:
    """A new pacer that loads the saved state goes on as the old one did."""
    for market in MARKETS:
        _resume(market, config, _run(market, config), "after the state is saved and loaded")


def movable(config: Config) -> None:
    """A campaign's row of the state still fits when campaigns are added to a live run."""
    starts = (market.engine(config).start(market.live_from) for market in (MIXED, ALONE))
    many, one = (
        {key: array.shape[1:] for key, array in start.memory[config.settings.pacer].items()}
        for start in starts
    )
    if (key := first_change(many, one)) is not None:
        raise InputError(
            f"a campaign's row of state[{key!r}] depends on the other campaigns: its shape is "
            f"{many.get(key)} among many, and {one.get(key)} alone"
        )


def portable(config: Config) -> None:
    """Another process can import it by name, and gets the same from it."""
    # Python salts the hashes of strings, and so the order of sets, anew in each process.
    salt = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    done = subprocess.run(
        [sys.executable, "-P", "-c", _ELSEWHERE],
        input=pickle.dumps((config.given, [_run(market, config) for market in MARKETS])),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": salt},
    )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(said or f"another process ended with status {done.returncode}")


CHECKS = {each.__name__: each for each in (finite, pure, repeatable, saved, movable, portable)}


def elsewhere() -> None:
    """The other process of `portable`."""
    given, runs = pickle.load(sys.stdin.buffer)
    try:
        config = configure(given)
    except AdpaceError as error:
        sys.exit(f"`stream` needs it at the top level of a module that workers can import: {error}")
    try:
        for market, windows in zip(MARKETS, runs, strict=True):
            _resume(market, config, windows, "in another process")
    except AdpaceError as error:
        sys.exit(str(error))


def _run(market: Market, config: Config) -> list[PlayedWindow]:
    with _during(market):
        return list(market.run(config))


def _resume(market: Market, config: Config, windows: Sequence[PlayedWindow], when: str) -> None:
    """Redo windows from saved states, backwards, so that nothing else can carry over."""
    with _during(market):
        for window in reversed(windows):
            engine = market.engine(config)
            state = window.before if window.before.closed else engine.start(market.live_from)
            try:
                state = decode(State, encode(state))
            except (AdpaceError, TypeError) as error:
                raise InputError(f"the state cannot be saved: {error}") from error
            rules = engine.rules(state)
            _compare(config, window, rules, engine.close_window(state, window.tally)[0], when)


def _compare(config: Config, expected: PlayedWindow, rules: Rules, after: State, when: str) -> None:
    name = config.settings.pacer
    path = first_change(
        snapshot(rules=expected.rules, state=expected.after.memory[name]),
        snapshot(rules=rules, state=after.memory[name]),
    )
    if path is not None:
        raise InputError(f"{path} of window {expected.before.closed} differs {when}")


def _watched(method: Callable[..., Any], name: str) -> Callable[..., Any]:
    @wraps(method)
    def call(pacer: Any, *arguments: Any, **keywords: Any) -> Any:
        named = dict(zip(_ARGUMENTS[name], arguments, strict=False))
        if name != "__init__":
            named["self"] = pacer
        before = snapshot(**named)
        result = method(pacer, *arguments, **keywords)
        if (path := first_change(before, snapshot(**named))) is not None:
            raise InputError(f"{name}() changed {path}")
        return result

    return call


@contextmanager
def _during(market: Market) -> Iterator[None]:
    try:
        yield
    except AdpaceError as error:
        raise InputError(f"{error} (on {market.name})") from error
