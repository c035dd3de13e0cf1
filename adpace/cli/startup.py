"""What shortens a command's start, and explains its first one.

These steps change the whole process, so they are taken only in one that is ours: not when a test
or another program calls a command.
"""

import atexit
import gc
import logging
import os
import subprocess
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from adpace.config import Config

_OBJECTS_OF_THE_IMPORTS = 400_000
_RUN_AUCTIONS = ("demo", "simulate", "stream", "compare", "validate", "rehearse")
_ours = _explained = False


def own_this_process() -> None:
    global _ours
    _ours = True
    _put_off_collecting()
    logger = logging.getLogger("pacer.compiling")
    logger.addFilter(_explain_compiling)
    logger.setLevel(logging.INFO)


def spare_arrow_pandas() -> None:
    """Arrow imports pandas, if it is there, just to ask whether a list is one of its tables.

    It asks once. No command hands it such a table, and a pacer can still import pandas.
    """
    if _ours and "pandas" not in sys.modules:
        import pyarrow as pa

        sys.meta_path.insert(0, finder := _NoPandas())
        try:
            pa.array([])
        finally:
            sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def compile_ahead(config: "Config") -> None:
    """On another core, while this process reads its input or waits for Kafka."""
    context = click.get_current_context()
    if not _ours or context.info_name not in _RUN_AUCTIONS or os.cpu_count() == 1:
        return
    from adpace.runs import warm_up

    given = context.params
    explains = context.info_name == "demo" or given.get("out") or given.get("port") is not None
    if command := warm_up.command_for(config, bool(explains)):
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):  # Then this process compiles it all.
            child = subprocess.Popen(command, **quiet)
            context.call_on_close(child.wait)
            context.call_on_close(child.kill)


def _put_off_collecting() -> None:
    """What the imports make lives to the end, so looking through it for garbage is time lost."""
    usual = gc.get_threshold()

    def resume(phase: str, _: Any) -> None:
        if phase == "stop":
            gc.callbacks.remove(resume)
            gc.freeze()
            gc.set_threshold(*usual)

    gc.set_threshold(_OBJECTS_OF_THE_IMPORTS)
    gc.callbacks.append(resume)
    atexit.register(gc.freeze)


def _explain_compiling(_: logging.LogRecord) -> bool:
    """Once. As a log filter, it lets no record through."""
    global _explained
    if not _explained and "--managed" not in sys.argv:  # Its parent has said so.
        _explained = True
        message = "Compiling to machine code, which takes some seconds. Later runs reuse it."
        print(message, file=sys.stderr, flush=True)
    return False
