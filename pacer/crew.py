"""Threads that run calls. A ThreadPoolExecutor's futures cost a twentieth of a window's time."""

import atexit
import os
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue
from threading import Thread
from typing import Any

Coming = SimpleQueue[tuple[Any, BaseException | None]]
"""Gets a call's result, or its error."""
_Calls = SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...], Coming] | None]


def start(work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[Coming]:
    """Begin `work(*task)` for each task, with as many threads as tasks."""
    coming: list[Coming] = [SimpleQueue() for _ in tasks]
    for number, task in enumerate(tasks):
        _calls(os.getpid(), number).put((work, task, coming[number]))
    return coming


def answer(coming: Coming) -> Any:
    result, error = coming.get()
    if error:
        raise error
    return result


@cache
def _calls(process: int, number: int) -> _Calls:
    """One thread's. Each process has its own, since a fork leaves the threads behind."""
    calls = _Calls()
    thread = Thread(target=_serve, args=(calls,), name=f"auction-{number}", daemon=True)
    thread.start()
    atexit.register(thread.join)  # Python must not end while the thread is in compiled code.
    atexit.register(calls.put, None)
    return calls


def _serve(calls: _Calls) -> None:
    while call := calls.get():
        work, task, coming = call
        try:
            coming.put((work(*task), None))
        except BaseException as error:
            coming.put((None, error))
        del call, task  # Or they would keep a window's arrays until the next call.
