"""Bad rows. The first stops the run, or each is counted and kept: none goes in silence."""

import csv
import logging
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import IO, Any, Self

from pacer.errors import InputError, RunError
from producers.csv_escaping import guard
from producers.readers.settings import ReadSettings

_HEADER = ("file", "line", "column", "value", "reason", "row")
_log = logging.getLogger("adpace.input")


@dataclass(frozen=True)
class Fault:
    file: str
    line: int
    reason: str
    column: str = ""
    value: str | None = None
    text: str = ""
    """The whole row."""
    unit: str = "line"
    ambiguous: bool = False
    """A setting would settle it, so skipping it would throw good data away."""

    @property
    def cause(self) -> str:
        if not self.column:
            return self.reason
        if self.value is None:
            return f"{self.column} {self.reason}"
        value = self.value if len(self.value) <= 80 else self.value[:77] + "..."
        return f"{self.column} is {value!r}: {self.reason}"

    def __str__(self) -> str:
        return f"{self.file}, {self.unit} {self.line}: {self.cause}"


class Rejects:
    def __init__(self, options: ReadSettings) -> None:
        self.count = 0
        self.path = Path(options.bad_rows_file) if options.bad_rows_file else None
        self._skip = options.skip_bad_rows
        self._first: Fault | None = None
        self._file: IO[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is None:
            return
        self._file.close()
        self._file = None
        rows = "1 bad row" if self.count == 1 else f"{self.count:,} bad rows"
        _log.warning("skipped %s, listed in %s. The first is %s", rows, self.path, self._first)

    def add(self, fault: Fault) -> None:
        if fault.ambiguous:
            raise InputError(str(fault))
        if not self._skip:
            raise InputError(f"{fault}. To go on without such rows, use --skip-bad-rows")
        cells = (fault.file, str(fault.line), fault.column, fault.value, fault.reason, fault.text)
        try:
            if self._file is None:
                self._file = self._open()
                self._writer: Any = csv.writer(self._file)
            if self.count == 0:
                self._first = fault
                self._writer.writerow(_HEADER)
            self._writer.writerow([guard(cell or "") for cell in cells])
        except OSError as error:
            raise RunError(f"cannot write the bad rows to {self.path}: {error.strerror}") from None
        self.count += 1

    def _open(self) -> IO[str]:
        def opened(path: Path, mode: str) -> IO[str]:
            return path.open(mode, encoding="utf-8", errors="backslashreplace", newline="")

        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            return opened(self.path, "a" if self.count else "w")
        numbers = count(2)
        self.path = Path("bad-rows.csv")
        while True:
            try:
                return opened(self.path, "x")
            except FileExistsError:
                self.path = Path(f"bad-rows-{next(numbers)}.csv")
