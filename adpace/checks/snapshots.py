"""Copies of an object's contents, part by part, so that a change can be found and named."""

import pickle
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from pacer.policies.base import Outcome, Pacer

Snapshot = dict[str, Any]
"""By path, such as `state['budget_dual']`."""


def snapshot(**named: Any) -> Snapshot:
    return dict(part for name, value in named.items() for part in _parts(name, value, ()))


def first_change(before: Snapshot, after: Snapshot) -> str | None:
    """The path of a part that was added, removed, or changed by as much as one bit."""
    return next((path for path in before | after if before.get(path) != after.get(path)), None)


def _parts(path: str, value: Any, above: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    if id(value) in above:
        return
    above = (*above, id(value))
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield path, (value.dtype.str, value.shape, value.tobytes())
    elif isinstance(value, Mapping):
        for key, each in value.items():
            yield from _parts(f"{path}[{key!r}]", each, above)
    elif hasattr(value, "__dict__") and (isinstance(value, Pacer | Outcome) or is_dataclass(value)):
        # Filling a cache is no change, so each is filled first.
        kind: type = type(value)
        for name in _caches(kind):
            getattr(value, name)
        for name, each in vars(value).items():
            yield from _parts(f"{path}.{name}", each, above)
    else:
        try:
            yield path, pickle.dumps(value)
        except Exception:  # A lambda or a lock, say. Only replacing it can be seen.
            yield path, id(value)


@cache
def _caches(kind: type) -> list[str]:
    return [name for name in dir(kind) if isinstance(getattr(kind, name, None), cached_property)]
