"""Many runs at once, on all cores.

Workers are forked, so they share the decoded log and can run a pacer that was defined in a
notebook. Only Linux forks safely. Elsewhere they are threads, which overlap in the auction kernel.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Any, TypeVar

from adpace.progress import Progress, silent
from pacer.errors import RunError

Answer = TypeVar("Answer")
Task = Callable[[], Any]
_inherited: Sequence[Task] = ()
"""In a worker: the tasks of the process that forked it."""


def run_all(
    tasks: Sequence[Callable[[], Answer]],
    jobs: int | None = None,
    progress: Progress = silent,
    step: str = "Running",
) -> list[Answer]:
    """Each task's answer, in order. The first task to fail stops the rest."""
    workers = max(1, min(jobs or _cores(), len(tasks)))
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    answers = []
    progress(step, 0, len(tasks))
    with (_processes if can_fork and workers > 1 else _threads)(tasks, workers) as coming:
        for answer in coming:
            answers.append(answer)
            progress(step, len(answers), len(tasks))
    return answers


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def _threads(tasks: Sequence[Task], workers: int) -> Iterator[Iterator[Any]]:
    if workers == 1:
        yield (task() for task in tasks)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool.map(lambda task: task(), tasks)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _processes(tasks: Sequence[Task], workers: int) -> Iterator[Iterator[Any]]:
    # Workers end when this pipe closes, which it does however this process ends.
    watched, held = os.pipe()
    forking = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, forking, _start_worker, (tasks, watched, held))
    try:
        with warnings.catch_warnings():
            # The other threads are Arrow's, which it restarts after a fork, and the progress bar's.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            futures = [pool.submit(_run_inherited, number) for number in range(len(tasks))]
        yield _answers(futures)
        pool.shutdown()
    except BrokenProcessPool:
        raise RunError(
            "a process that was running the log died. If memory ran out, lower --jobs."
        ) from None
    finally:
        os.close(held)
        os.close(watched)
        pool.shutdown()


def _answers(futures: list[Future[Any]]) -> Iterator[Any]:
    said = set()
    for future in futures:
        answer, messages = future.result()
        for message in messages:
            if message not in said:
                said.add(message)
                name, level, text = message
                logging.getLogger(name).log(level, "%s", text)
        yield answer


def _start_worker(tasks: Sequence[Task], watched: int, held: int) -> None:
    global _inherited
    _inherited = tasks
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.close(held)

    def end_with_parent() -> None:
        os.read(watched, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_inherited(number: int) -> tuple[Any, list[tuple[str, int, str]]]:
    """The answer, and what the task logged, for the parent to say once."""
    logger, kept = logging.getLogger("adpace"), BufferingHandler(sys.maxsize)
    logger.handlers, logger.propagate = [kept], False
    answer = _inherited[number]()
    return answer, [(each.name, each.levelno, each.getMessage()) for each in kept.buffer]
