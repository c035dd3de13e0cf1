"""Keeps some worker processes running, and gives up on ones that only crash."""

import logging
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from typing import IO, Self

from pacer.errors import InputError, RunError
from streams.processes.children import spawn, stop

_CRASHES = 3
"""Exits of a worker's own accord, with no window closed between, that make a crash loop."""
_KILLS = 12
_log = logging.getLogger("adpace.stream")


class Supervisor:
    def __init__(self, command: Sequence[str], environment: Mapping[str, str], count: int) -> None:
        self._command, self._environment, self._count = command, environment, count
        self._workers: list[tuple[subprocess.Popen[bytes], IO[bytes]]] = []
        self._progress, self._deaths = 0, [0.0] * count

    def __enter__(self) -> Self:
        try:
            for _ in range(self._count):
                self._workers.append(self._spawn())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *failure: object) -> None:
        stop([process for process, _ in self._workers], grace_seconds=0)
        for _, errors in self._workers:
            errors.close()

    def check(self, progress: int) -> None:
        """Restart any worker that has died. `progress` is the count of windows closed."""
        if progress != self._progress:
            self._progress, self._deaths = progress, [0.0] * self._count
        for number, (process, errors) in enumerate(self._workers):
            if (status := process.poll()) in (None, 0):  # It ends well only when the run has.
                continue
            errors.seek(0)
            lines = errors.read().decode(errors="replace").strip().splitlines()
            said = next((line for line in lines[::-1] if line.startswith("Error: ")), None)
            cause = said.removeprefix("Error: ") if said else "".join(lines[-1:]) or "no message"
            if status == InputError.exit_status:
                raise InputError(cause)
            killed = status is not None and status < 0
            cause = f"signal {-status}" if status and killed else cause
            self._deaths[number] += 1 / (_KILLS if killed else _CRASHES)
            if self._deaths[number] > 0.999:
                raise RunError(
                    f"a worker keeps dying, and no window closes. The last cause: {cause}"
                )
            _log.warning("worker %d died (%s), and is started again", process.pid, cause)
            errors.close()
            self._workers[number] = self._spawn()

    def _spawn(self) -> tuple[subprocess.Popen[bytes], IO[bytes]]:
        errors = tempfile.TemporaryFile()  # noqa: SIM115 - closed with its worker
        options = {"env": self._environment, "stdout": subprocess.DEVNULL, "stderr": errors}
        return spawn(self._command, **options), errors
