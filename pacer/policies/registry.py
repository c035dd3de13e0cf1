"""Finds pacers by name. Only a name in the user's own settings ever imports code."""

import pkgutil
from collections.abc import Mapping
from functools import cache, reduce
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from pydantic import ValidationError

from pacer import policies
from pacer.errors import InputError, explain, suggest
from pacer.model.settings import Checked, Settings
from pacer.policies.base import Pacer, SeesRun
from pacer.policies.logged import Logged

ENTRY_POINTS = "adpace.pacers"
Pacers = Mapping[str, type[Pacer]]


@cache
def built_in() -> Pacers:
    found: dict[str, type[Pacer]] = {}
    for module in pkgutil.iter_modules(policies.__path__, f"{policies.__name__}."):
        for member in vars(import_module(module.name)).values():
            if isinstance(member, type) and issubclass(member, Pacer) and member.name:
                found[member.name] = member
    return found


def find_pacers(settings: Settings, given: Pacers | None = None) -> Pacers:
    """The built-in pacers, those `given`, and those that `pacer` and `plugins` name.

    Never pass settings that were read from Kafka or from a data file.
    """
    found = {**built_in(), **(given or {})}
    for name in (*settings.plugins, settings.pacer):
        if name not in found:
            found[name] = _load(name, found)
        own = vars(found[name]).get("name") or found[name].__name__
        # A user's pacer may have had the name `logged` before there was a built-in one.
        if own not in found or found[own] is Logged:
            found[own] = found[name]
    return found


def settings_of(name: str, pacers: Pacers, settings: Settings) -> Checked:
    """A pacer's own table, checked. The table may stand under any of the pacer's names."""
    pacer = pacers[name]
    cells: dict[str, Any] = {}
    for alias, table in settings.tables.items():
        if pacers.get(alias) is pacer:
            for key in table.keys() - pacer.Settings.model_fields.keys():
                known = [f"{alias}.{field}" for field in pacer.Settings.model_fields]
                hint = suggest(f"{alias}.{key}", known) if known else f"{alias} has no settings."
                raise InputError(f"unknown setting '{alias}.{key}'. {hint}")
            cells |= table
    try:
        own = pacer.Settings(**cells)
    except ValidationError as error:
        raise InputError(explain(error, f"{name}.")) from None
    return own.of_run(settings) if isinstance(own, SeesRun) else own


def _load(name: str, known: Pacers) -> type[Pacer]:
    installed = entry_points(group=ENTRY_POINTS)
    if ":" not in name and name not in installed.names:
        raise InputError(f"unknown pacer {name!r}. {suggest(name, [*known, *installed.names])}")
    module, _, attribute = (name if ":" in name else installed[name].value).partition(":")
    try:
        pacer: Any = reduce(getattr, attribute.split("."), import_module(module))
    except Exception as error:  # The user's module may raise anything.
        raise InputError(f"cannot load pacer {name!r}: {type(error).__name__}: {error}") from error
    if not (isinstance(pacer, type) and issubclass(pacer, Pacer)):
        raise InputError(f"pacer {name!r} is not a subclass of adpace.Pacer")
    return pacer
