"""Compiles loops with Numba's `njit`, less the work that a short run cannot afford.

There is no fast-math, so a result never depends on how its loop was optimised.

This is the only module that uses Numba's private names. pyproject.toml bounds its version, and
tests/pacer/test_compiling.py fails if one of them goes:

    _nrt                      Turns off reference counting, with which passing tuples of arrays
                              about costs more than the auction.
    _cache                    Takes our cache, which locks across processes and loads faster.
    _impl, _py_func           Name the lock file, and the loop in the log.
    _cache_file, _load_index  Tell whether a loop is on disk, without loading it.
    _load_overload, _guard_against_spurious_io_errors
                              Load machine code without importing the compiler.
    _insert, _compile_for_args
                              Let a test call a loop that has no entry from Python.
    _optimize_final_module, _finalize_final_module, _finalized
                              Leave an inner loop to be optimised once, in its caller.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from types import SimpleNamespace
from typing import Any

from numba import njit, types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Loop = Callable[..., Any]
NO_ALLOCATION = {"_nrt": False}
"""Numba's options for a loop that allocates nothing. They turn reference counting off."""
_log = logging.getLogger("pacer.compiling")


def cached(**options: Any) -> Callable[[Loop], Loop]:
    """Compile a loop that Python calls. It lets go of the GIL, and its code is kept on disk."""

    def decorate(loop: Loop) -> Loop:
        dispatcher = njit(nogil=True, no_cfunc_wrapper=True, **options)(loop)
        if isinstance(dispatcher, CPUDispatcher):  # It is not, under NUMBA_DISABLE_JIT.
            dispatcher._cache = on_disk = _Cache(loop)
            dispatcher.compile = on_disk.alone()(dispatcher.compile)
        return dispatcher

    return decorate


def inner(loop: Loop, **options: Any) -> Loop:
    """Compile a loop that compiled code calls, and that allocates nothing."""
    options |= NO_ALLOCATION | {"no_cfunc_wrapper": True, "error_model": "numpy"}
    dispatcher = njit(pipeline_class=_InnerCompiler, no_cpython_wrapper=True, **options)(loop)
    if isinstance(dispatcher, CPUDispatcher):
        typed = dispatcher.get_call_template
        # Or it would be compiled once more for each constant that it is called with.
        dispatcher.get_call_template = lambda args, kws: typed([*map(types.unliteral, args)], kws)
        # It has no entry from Python, so a test that calls it gets an ordinary compilation.
        ordinary = cache(lambda: njit(**options)(loop))
        dispatcher._insert = lambda *_, **__: None
        dispatcher._compile_for_args = lambda *_, **__: ordinary()
    return dispatcher


def inlined(loop: Loop) -> Loop:
    """Compile an `inner` loop that is copied into each caller."""
    return inner(loop, forceinline=True)


def is_on_disk(loop: Any) -> bool:
    """Whether a `cached` loop has been compiled since it last changed, for any arguments."""
    return not isinstance(loop, CPUDispatcher) or bool(loop._cache._cache_file._load_index())


class _Cache(FunctionCache):
    @contextmanager
    def alone(self) -> Iterator[None]:
        """Lock the loop while it compiles. Another process waits, and then finds it on disk."""
        path = os.path.join(self.cache_path, f"{self._impl.filename_base}.lock")
        # Numba's lock comes first, as it does when a caller is being compiled.
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError, AttributeError):  # No locks there, or none on this system.
                file = held.enter_context(open(path, "a")).fileno()
                try:
                    os.lockf(file, os.F_TLOCK, 0)
                except (BlockingIOError, PermissionError):
                    if not self._cache_file._load_index():
                        _log.info("waiting for %s", self._py_func.__qualname__)
                    os.lockf(file, os.F_LOCK, 0)
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load machine code from disk. Numba's own method first imports its whole compiler."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            if found := self._load_overload(sig, target_context):
                return found
        _log.info("compiling %s", self._py_func.__qualname__)
        target_context.refresh()
        return None


class _InnerLibrary(JITCodeLibrary):
    """Code that is only linked into its callers, and is optimised and assembled there.

    Numba would do both at every level of a chain of calls, each time for all the levels below.
    The passes over single functions stay: without them the auction takes half as long again.
    """

    codegen = SimpleNamespace(set_env=lambda name, env: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):
    def __init__(self, typingctx: Any, targetctx: Any, library: Any, *others: Any) -> None:
        super().__init__(typingctx, targetctx, _InnerLibrary(targetctx.codegen(), "inner"), *others)
