"""`inspect --write-config`: follows the readers' hints until the files are read, and saves that."""

import logging
import os
from pathlib import Path
from typing import Any

import tomli_w

from adpace.config import FILE_SETTINGS, Config
from pacer.errors import InputError
from producers.readers.columns import MissingColumn
from producers.readers.formats.tables import can_be_read_twice
from producers.sources.inspection.report import inspect_log

_HEAD = "# From adpace inspect. Check each mapped column: it was guessed by its name and values.\n"
_log = logging.getLogger("adpace.input")


def inspect_and_save(log: Any, campaigns: str | None, config: Config, file: str) -> dict[str, Any]:
    """Return what `inspect` finds under the settings, which go to a new `file`."""
    if os.path.lexists(file):
        raise InputError(f"{file} exists. Give --write-config a new file")
    while True:
        try:
            found = inspect_log(log, campaigns, config.input, config.settings.timezone)
            break
        except MissingColumn as error:
            is_new = error.settings.keys() - config.given.keys()
            if not is_new or not can_be_read_twice([*log, *filter(None, [campaigns])]):
                raise
            config = config.changed(error.settings)
            _log.warning("guessed %s", ", ".join(f"{k} = {v}" for k, v in error.settings.items()))
    if found["counts"]["bad_rows"] and not config.input.skip_bad_rows:
        raise InputError(
            f"{file} is not written, since a run would stop at a {found['warnings'][0]}. To go on "
            "without such rows, use --skip-bad-rows"
        )
    try:
        Path(file).write_text(_HEAD + tomli_w.dumps(_nested(config)), "utf-8")
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    return found


def _nested(config: Config) -> dict[str, Any]:
    """Return what was set as tables, with paths that hold from any folder."""
    whole: dict[str, Any] = {}
    for key, value in config.given.items():
        *path, last = key.split(".")
        table = whole
        for part in path:
            table = table.setdefault(part, {})
        is_file = key in FILE_SETTINGS and os.path.exists(str(value))
        table[last] = os.path.abspath(value) if is_file else value
    return whole
