"""Child processes and scratch folders that never outlive this process, even if it is killed."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# Asks Linux for SIGKILL at the parent's death (PR_SET_PDEATHSIG is 1), then becomes the command.
# A `preexec_fn` could do the same, but it may deadlock when the parent has threads.
_TIE_TO_PARENT = """\
import ctypes, os, signal, sys
ctypes.CDLL(None).prctl(1, ctypes.c_ulong(signal.SIGKILL))
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
if os.getppid() == int(sys.argv[1]):
    os.execv(sys.argv[2], sys.argv[2:])
"""
_HAS_DEATH_SIGNAL = sys.platform == "linux"


def spawn(argv: Sequence[str | os.PathLike[str]], **popen_options: Any) -> subprocess.Popen[Any]:
    """Start a child that dies with this process and does not hear the terminal's Ctrl-C."""
    name, *arguments = [os.fspath(each) for each in argv]
    program = shutil.which(name)
    if program is None:
        raise FileNotFoundError(errno.ENOENT, "No such program", name)
    command = [os.path.abspath(program), *arguments]
    if _HAS_DEATH_SIGNAL:
        command = [sys.executable, "-I", "-S", "-c", _TIE_TO_PARENT, str(os.getpid()), *command]
    # A session, not only a group: a background group may be stopped for writing to the terminal.
    options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "start_new_session": True}
    options |= popen_options
    started: Future[subprocess.Popen[Any]] = Future()

    # Linux sends the signal when the starting *thread* ends, so each child has a thread of its
    # own that lasts as long as it does.
    def keep() -> None:
        try:
            child = subprocess.Popen(command, **options)
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(child)
        if _HAS_DEATH_SIGNAL:
            # WNOWAIT leaves the exit status for the caller's `poll` and `wait`.
            with suppress(ChildProcessError):
                os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT)
        else:
            with _if_killed('kill -s KILL -- "-$1"', str(child.pid)):
                while child.poll() is None:
                    time.sleep(0.1)

    try:
        threading.Thread(target=keep, name=f"parent of {name}", daemon=True).start()
        return started.result()
    except KeyboardInterrupt:
        started.add_done_callback(lambda done: stop([] if done.exception() else [done.result()], 0))
        raise


def stop(processes: Iterable[subprocess.Popen[Any]], grace_seconds: float = 5.0) -> None:
    """End children of `spawn`: SIGTERM, one shared wait, then SIGKILL, each to a whole group.

    All have ended when this returns. A Ctrl-C meanwhile only cuts the wait short.
    """
    children = list(processes)
    deadline = time.monotonic() + grace_seconds
    try:
        if grace_seconds > 0:
            for child in children:
                _signal(child, signal.SIGTERM)
                _signal(child, signal.SIGCONT)  # A frozen child cannot act on SIGTERM.
            for child in children:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(max(deadline - time.monotonic(), 0))
    finally:
        for child in children:
            _signal(child, signal.SIGKILL)
        for child in children:
            child.wait()


def _signal(child: subprocess.Popen[Any], number: signal.Signals) -> None:
    # The id of a child that has been waited for may already belong to another process.
    if child.poll() is None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, number)


@contextmanager
def scratch_folder(prefix: str) -> Iterator[Path]:
    """Make a private folder, removed on leaving, or a second after this process is killed."""
    folder = Path(tempfile.mkdtemp(prefix=prefix)).absolute()
    # The second lets children that write there die first.
    with _if_killed('sleep 1; rm -rf -- "$1"', str(folder)):
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _if_killed(script: str, argument: str) -> Iterator[None]:
    """Have a shell run `script` if this process dies inside the block, which closes its pipe."""
    watcher = subprocess.Popen(
        ["/bin/sh", "-c", f"read -r _; {script}", "adpace-cleanup", argument],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    with watcher:
        try:
            yield
        finally:
            watcher.kill()


@contextmanager
def interrupt_on_termination() -> Iterator[None]:
    """Make SIGTERM and SIGHUP act as Ctrl-C does, so that `finally` blocks run.

    A signal that the program already handles or ignores is left alone.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [
        number
        for number in (signal.SIGTERM, signal.SIGHUP)
        if in_main_thread and signal.getsignal(number) is signal.SIG_DFL
    ]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is signal.default_int_handler:
                signal.signal(number, signal.SIG_DFL)
