"""Shares work among threads, the calling one included.

The threads are our own, since a ThreadPoolExecutor's futures cost a twentieth of a window's time.
"""

import atexit
import itertools
import os
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from pacer.compiling import inlined
from pacer.units import Ints

T = TypeVar("T")
_Future = SimpleQueue[tuple[Any, BaseException | None]]
"""Gets a call's result, or its error."""
_Calls = SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...], _Future] | None]
_NEXT, _DONE, _ITEMS, _TURN = range(4)
_CALLER, _LEAVES, _STAYS = range(3)
_SPINS = 200_000
"""About a millisecond. The thread that is waited for may have lost its core."""
_turns, _latest_turn = itertools.count(1), np.zeros(1, np.int64)


class ThreadShare(NamedTuple):
    """One thread's part in a turn of `work_through`."""

    queue: Ints
    latest_turn: Ints
    role: int


def side_by_side(work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
    """Return `work(*task)` for each task, each run on a thread of its own."""
    futures = _start(work, tasks[1:])
    return [work(*tasks[0]), *map(_result_of, futures)]


def work_through(
    loop: Callable[..., None], tasks: Sequence[tuple[Any, ...]], items: int, again: bool = False
) -> None:
    """Run `loop(*task, share)` for each task. Each must `begin`, `take`, `finish` and `end`.

    Waking a thread can take a tenth of a window's time. So one that starts late takes fewer items,
    or none if it starts after the return. And if this is soon called `again`, they stay awake.
    """
    queue = np.array([0, 0, items, next(_turns)], np.int64)
    share = ThreadShare(queue, _latest_turn, _STAYS if again else _LEAVES)
    futures = _start(loop, [(*task, share) for task in tasks[1:]])
    loop(*tasks[0], ThreadShare(queue, _latest_turn, _CALLER))
    if queue[_DONE] < items:
        for each in futures:
            _result_of(each)


@inlined
def begin(share: ThreadShare) -> None:
    """Tell the threads that stayed awake that the caller has let go of the GIL."""
    if share.role == _CALLER:
        share.latest_turn[0] = share.queue[_TURN]


@inlined
def take(share: ThreadShare, count: int) -> int:
    """Claim `count` items for this thread, and return the first. It may lie past the last."""
    return int(_fetch_add(share.queue, _NEXT, count))


@inlined
def finish(share: ThreadShare, count: int) -> None:
    _fetch_add(share.queue, _DONE, count)


@inlined
def end(share: ThreadShare) -> None:
    if share.role == _CALLER:
        _spin_until(share.queue, _DONE, share.queue[_ITEMS])
    elif share.role == _STAYS:
        _spin_until(share.latest_turn, 0, share.queue[_TURN] + 1)


@inlined
def _spin_until(counters: Ints, at: int, least: int) -> None:
    spins = 0
    while spins < _SPINS and _fetch_add(counters, at, 0) < least:
        spins += 1


@intrinsic
def _fetch_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """Do `array[index] += amount` as one atomic step, and return the value before."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(array)(context, builder, given[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [given[1]]), given[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), generate


def _start(work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> list[_Future]:
    """Begin `work(*task)` for each task, with as many threads as tasks."""
    futures: list[_Future] = [SimpleQueue() for _ in tasks]
    for number, task in enumerate(tasks):
        _calls(os.getpid(), number).put((work, task, futures[number]))
    return futures


def _result_of(futures: _Future) -> Any:
    result, error = futures.get()
    if error:
        raise error
    return result


@cache
def _calls(process: int, number: int) -> _Calls:
    """Start a thread, and return its queue. Each process has its own: a fork copies no threads."""
    calls = _Calls()
    thread = Thread(target=_serve, args=(calls,), name=f"auction-{number}", daemon=True)
    thread.start()
    atexit.register(thread.join)  # Python must not end while the thread is in compiled code.
    atexit.register(calls.put, None)
    return calls


def _serve(calls: _Calls) -> None:
    while call := calls.get():
        work, task, futures = call
        try:
            futures.put((work(*task), None))
        except BaseException as error:
            futures.put((None, error))
        del call, task  # Or they would keep a window's arrays until the next call.
