"""Shares work among threads, the calling one included."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from pacer.board import compiled, inlined
from pacer.units import Ints

T = TypeVar("T")
_NEXT, _DONE = range(2)
_SPINS = 200_000


def side_by_side(work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
    """`work(*task)` for each task, on a thread of its own."""
    coming = [_pool(os.getpid()).submit(work, *task) for task in tasks[1:]]
    return [work(*tasks[0]), *(each.result() for each in coming)]


def work_through(loop: Callable[..., None], tasks: Sequence[tuple[Any, ...]], items: int) -> None:
    """Run `loop(*task, queue)` for each task. The loops `take` and `finish` items from the queue.

    Waking a thread can take a tenth of a window's time. This way one that starts late takes fewer
    items, and the caller seldom sleeps. A loop may start after the return, and find nothing left.
    """
    queue = np.zeros(2, np.int64)
    coming = [_pool(os.getpid()).submit(loop, *task, queue) for task in tasks[1:]]
    loop(*tasks[0], queue)
    if coming and not _soon_done(queue, items):
        for each in coming:
            each.result()


@inlined
def take(queue: Ints, count: int) -> int:
    """The first of `count` items that are now this thread's. It may lie past the last."""
    return int(_fetch_add(queue, _NEXT, count))


@inlined
def finish(queue: Ints, count: int) -> None:
    _fetch_add(queue, _DONE, count)


@compiled
def _soon_done(queue: Ints, items: int) -> bool:
    """Gives up after about a millisecond, since another thread may have lost its core."""
    spins = 0
    while spins < _SPINS and _fetch_add(queue, _DONE, 0) < items:
        spins += 1
    return spins < _SPINS


@intrinsic
def _fetch_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """`array[index] += amount` as one atomic step, which gives the value before."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(array)(context, builder, given[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [given[1]]), given[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), generate


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the threads behind."""
    return ThreadPoolExecutor(thread_name_prefix="auction")
