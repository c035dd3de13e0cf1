"""Shares work among threads, the calling one included."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from pacer import crew
from pacer.board import inlined
from pacer.units import Ints

T = TypeVar("T")
_NEXT, _DONE, _ITEMS, _TURN = range(4)
_CALLER, _LEAVES, _STAYS = range(3)
_SPINS = 200_000
"""About a millisecond. The thread that is waited for may have lost its core."""
_turns, _latest_turn = itertools.count(1), np.zeros(1, np.int64)


class Seat(NamedTuple):
    """One thread's part in a turn of `work_through`."""

    queue: Ints
    latest_turn: Ints
    role: int


def side_by_side(work: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
    """`work(*task)` for each task, on a thread of its own."""
    coming = crew.start(work, tasks[1:])
    return [work(*tasks[0]), *map(crew.answer, coming)]


def work_through(
    loop: Callable[..., None], tasks: Sequence[tuple[Any, ...]], items: int, again: bool = False
) -> None:
    """Run `loop(*task, seat)` for each task. Each must `sit`, `take` and `finish`, then `leave`.

    Waking a thread can take a tenth of a window's time. So one that starts late takes fewer items,
    or none if it starts after the return. And if this is soon called `again`, they stay awake.
    """
    queue = np.array([0, 0, items, next(_turns)], np.int64)
    seat = Seat(queue, _latest_turn, _STAYS if again else _LEAVES)
    coming = crew.start(loop, [(*task, seat) for task in tasks[1:]])
    loop(*tasks[0], Seat(queue, _latest_turn, _CALLER))
    if queue[_DONE] < items:
        for each in coming:
            crew.answer(each)


@inlined
def sit(seat: Seat) -> None:
    """The caller has let go of the GIL, so threads that stayed can get it with no sleep."""
    if seat.role == _CALLER:
        seat.latest_turn[0] = seat.queue[_TURN]


@inlined
def take(seat: Seat, count: int) -> int:
    """The first of `count` items that are now this thread's. It may lie past the last."""
    return int(_fetch_add(seat.queue, _NEXT, count))


@inlined
def finish(seat: Seat, count: int) -> None:
    _fetch_add(seat.queue, _DONE, count)


@inlined
def leave(seat: Seat) -> None:
    if seat.role == _CALLER:
        _spin_until(seat.queue, _DONE, seat.queue[_ITEMS])
    elif seat.role == _STAYS:
        _spin_until(seat.latest_turn, 0, seat.queue[_TURN] + 1)


@inlined
def _spin_until(counters: Ints, at: int, least: int) -> None:
    spins = 0
    while spins < _SPINS and _fetch_add(counters, at, 0) < least:
        spins += 1


@intrinsic
def _fetch_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """`array[index] += amount` as one atomic step, which gives the value before."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(array)(context, builder, given[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [given[1]]), given[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), generate
