"""Settings from a file, the environment and flags, checked once. The later source wins."""

import logging
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adpace.packages import find_plugins_here
from pacer.errors import InputError, explain, suggest
from pacer.model.curves import NAMED_CURVES
from pacer.model.settings import Settings
from pacer.policies.base import Pacer
from pacer.policies.registry import Pacers, find_pacers, settings_of
from producers.readers.columns import REVISION
from producers.readers.settings import ReadSettings

FORMAT_VERSION = 1
PREFIX = "ADPACE_"
_DERIVED = {"tables", "one_account"}
"""The fields of `Settings` that are filled from other keys."""
_KEYS = frozenset(Settings.model_fields) - _DERIVED
FILE_SETTINGS = ("curve", "input.keywords", "input.pacing", "input.floors", "input.clicks")
"""Those that a settings file gives from its own folder."""
_LISTS = ("slot_factors", "plugins")
_NOT_SETTINGS = ("kafka", "real_data", "schema_registry", "token")
_log = logging.getLogger("adpace.config")


@dataclass(frozen=True)
class Config:
    settings: Settings
    input: ReadSettings
    pacers: Pacers
    given: Mapping[str, Any]
    """What the user set, by dotted key."""

    def changed(self, settings: Mapping[str, Any]) -> "Config":
        """The same, with these settings on top."""
        return configure(self.given, settings, pacers=self.pacers)

    def as_table(self, used: Iterable[str] = ()) -> dict[str, Any]:
        """As a settings file: every setting that has a value, also of the other pacers `used`."""
        settings = self.settings
        table = settings.model_dump(mode="json", exclude=_DERIVED, exclude_none=True)
        for name in dict.fromkeys([settings.pacer, *settings.tables, *sorted(set(used))]):
            own = settings_of(name, self.pacers, settings)
            if cells := own.model_dump(mode="json", exclude_none=True):
                table[name] = cells
        reading = self.input.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
        reading.pop("bad_rows_file", None)
        return {"format_version": FORMAT_VERSION, **table} | ({"input": reading} if reading else {})


def configure(*sources: Mapping[str, Any], pacers: Pacers | None = None) -> Config:
    """Each source maps keys to values. A table may be nested or have dotted keys."""
    given = {key: value for source in sources for key, value in flatten(source)}
    version = given.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"the settings have format_version {version}, which needs a newer adpace")
    pacer = given.get("pacer")
    if isinstance(pacer, type) and issubclass(pacer, Pacer):
        given["pacer"] = f"{pacer.__module__}:{pacer.__qualname__}"
        pacers = {**(pacers or {}), given["pacer"]: pacer}

    plain = {key: _tidy(key, value) for key, value in given.items() if key in _KEYS}
    named = _checked(Settings, plain)
    if modules := [name.partition(":")[0] for name in (named.pacer, *named.plugins) if ":" in name]:
        try:
            find_plugins_here(modules)
        except ImportError as error:
            raise InputError(f"cannot load the pacer: {error}") from None
    found = find_pacers(named, pacers)

    tables: dict[str, dict[str, Any]] = {}
    for key in [key for key in given if key not in _KEYS]:
        name = max((n for n in ("input", *found) if key.startswith(f"{n}.")), key=len, default="")
        if not name:
            raise InputError(f"unknown setting {key!r}. {suggest(key, _known_keys(found))}")
        *path, last = key.removeprefix(f"{name}.").split(".")
        table = tables.setdefault(name, {})
        for part in path:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{key} is set, but {part} is not a table")
        table[last] = given[key]

    reading = {"revision": REVISION} | tables.pop("input", {})
    for key in reading.keys() - ReadSettings.model_fields.keys():
        hint = suggest(f"input.{key}", _known_keys(found))
        raise InputError(f"unknown setting 'input.{key}'. {hint}")
    options = _checked(ReadSettings, reading, "input.")
    derived = {"tables": tables, "one_account": bool(options.one_account)}
    settings = _checked(Settings, plain | derived)
    for name in (settings.pacer, *tables):
        settings_of(name, found, settings)
    return Config(settings, options, found, given)


def from_file(path: str | os.PathLike[str] | None) -> dict[str, Any]:
    """A TOML file's settings. A path in it is taken from the file's own folder."""
    if path is None:
        return {}
    try:
        given = dict(flatten(tomllib.loads(Path(path).read_text("utf-8-sig"))))
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML: {error}") from None
    # A run folder's file names every setting. One from before `auto_revision` had the first.
    if {"format_version", "trace_every", "max_ahead_seconds"} <= given.keys():
        given.setdefault("auto_revision", 1)
        given.setdefault("input.revision", 1)
    for key in FILE_SETTINGS:
        if isinstance(given.get(key), str) and given[key] not in NAMED_CURVES:
            beside = Path(path).parent / given[key]
            given[key] = str(beside) if beside.exists() else given[key]
    for key in [key for key in given if key.startswith("input.") and key.endswith(".proto_file")]:
        given[key] = str((Path(path).parent / str(given[key])).absolute())
    return given


def from_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    """ADPACE_SEED=3 sets `seed`, and ADPACE_ADAPTIVE__BUDGET_STEP sets `adaptive.budget_step`."""
    given = {}
    for name, text in sorted(environment.items()):
        key = name.removeprefix(PREFIX).lower().replace("__", ".")
        if not name.startswith(PREFIX) or not text or key.startswith(_NOT_SETTINGS):
            continue
        if key in _KEYS or "." in key:
            table, dot, rest = key.partition(".")
            # A variable's name cannot hold the hyphen of a pacer's.
            given[f"{table.replace('_', '-')}.{rest}" if dot else key] = parse_value(text)
        else:  # Not an error: Kubernetes, for one, makes up ADPACE_PORT for a service of this name.
            hint = suggest(name, [PREFIX + known.upper() for known in _KEYS])
            _log.warning("%s is not a setting, and is ignored. %s", name, hint * (len(hint) < 80))
    return given


def from_flags(pairs: Iterable[str]) -> dict[str, Any]:
    given = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
        given[key.strip()] = parse_value(text.strip())
    return given


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and f"{prefix}{key}" not in _KEYS:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", os.fspath(value) if isinstance(value, os.PathLike) else value


def _tidy(key: str, value: Any) -> Any:
    """A list may be given as one value, or as several with commas between them."""
    if key in _LISTS and isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [value] if key in _LISTS and isinstance(value, int | float) else value


def _checked(model: Any, cells: Mapping[str, Any], prefix: str = "") -> Any:
    try:
        return model(**cells)
    except ValidationError as error:
        raise InputError(f"the setting {explain(error, prefix)}") from None


def _known_keys(pacers: Pacers) -> list[str]:
    tables: dict[str, Any] = {name: pacer.Settings for name, pacer in pacers.items()}
    tables["input"] = ReadSettings
    return [*_KEYS, *(f"{name}.{key}" for name in tables for key in tables[name].model_fields)]
