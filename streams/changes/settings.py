"""The settings that can change while a run goes on: its pacer, a pacer's own, and the grace."""

from typing import Any

from pydantic import ValidationError

from pacer.errors import InputError, explain, suggest
from pacer.model.settings import Settings
from pacer.policies.registry import Pacers, settings_of

CHANGEABLE = ("pacer", "grace_seconds", "auto_revision")
_FIXED_BECAUSE = {
    **dict.fromkeys(("timezone", "reset_minute"), "its budget days are cut by it"),
    **dict.fromkeys(("window_seconds", "settle_hours"), "its stored windows and days follow it"),
}


def can_change(key: str, settings: Settings) -> bool:
    return key in CHANGEABLE or key.rpartition(".")[0] in settings.tables


def changed_settings(pacers: Pacers, settings: Settings, fields: dict[str, Any]) -> Settings:
    """Return the settings with these fields changed. A key of a pacer's table is dotted."""
    cells = dict(settings) | {"tables": {name: dict(own) for name, own in settings.tables.items()}}
    for key, value in fields.items():
        _check_key(key, settings)
        name, _, field = key.rpartition(".")
        if not name:
            cells[key] = value
        # A pacer of the user's own has a table under each of its names.
        for alias, table in cells["tables"].items():
            if name and pacers.get(alias) is pacers.get(name):
                table[field] = value
    try:
        changed = Settings(**cells)
    except ValidationError as error:
        raise InputError(f"the setting {explain(error)}") from None
    if changed.pacer not in (known := {*settings.tables, *settings.plugins}):
        raise InputError(
            f"the run has no pacer {changed.pacer!r}. {suggest(changed.pacer, known)} A pacer of "
            "your own must be among the `plugins` that the run began with."
        )
    for name in {key.rpartition(".")[0] for key in fields} & pacers.keys():
        settings_of(name, pacers, changed)
    return changed


def _check_key(key: str, settings: Settings) -> None:
    if can_change(key, settings):
        return
    if key in Settings.model_fields or key.startswith("input."):
        because = f", since {_FIXED_BECAUSE[key]}" if key in _FIXED_BECAUSE else ""
        raise InputError(
            f"{key} cannot change in a run that has begun{because}. Only the pacer, a pacer's "
            "settings and grace_seconds can. Start a new run with --run NAME"
        )
    own = [f"{name}.{field}" for name, table in settings.tables.items() for field in table]
    raise InputError(f"unknown setting {key!r}. {suggest(key, [*Settings.model_fields, *own])}")
