"""From a path, folder, glob or "-" to bytes, unpacked by what they hold and not by their name."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from pacer.errors import InputError

STDIN = "-"
_UNPACKERS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda raw: gzip.GzipFile(fileobj=raw)),
    "zstd": (rb"\x28\xb5\x2f\xfd|.\x2a\x4d\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
    "bzip2": (rb"BZh\d1AY", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ", lzma.LZMAFile),
}
_XLS = b"\xd0\xcf\x11\xe0"
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def expand(source: Any) -> list[str]:
    """The files that `source` names. Parts come in natural order: part-2 before part-10."""
    if not is_path(source):
        return [file for each in source for file in expand(each)]
    name = os.path.expanduser(os.fspath(source))
    if not name:
        raise InputError("the name of an input file is empty")
    if name == STDIN or (os.path.exists(name) and not os.path.isdir(name)):
        return [name]
    if os.path.isdir(name):
        files = [
            str(path)
            for path in Path(name).rglob("*")
            # Spark and Hadoop leave _SUCCESS and .crc files beside the parts.
            if path.is_file() and not any(p[0] in "._" for p in path.relative_to(name).parts)
        ]
        if not files:
            raise InputError(f"the folder {name} holds no files")
        return sorted(files, key=_natural)
    if not re.search(r"[*?\[]", name):
        raise InputError(f"{name}: no such file")
    matches = sorted(glob.glob(name, recursive=True), key=_natural)
    if not matches:
        raise InputError(f"no file matches {name}")
    return list(dict.fromkeys(expand(matches)))


def expand_all(source: Any) -> list[str]:
    """As `expand`, but a file that is named twice is refused: it would count twice."""
    files = expand(source)
    for file, count in Counter(map(os.path.realpath, files)).most_common(1):
        if count > 1:
            name = next(name for name in files if os.path.realpath(name) == file)
            raise InputError(f"{name} is given twice")
    return files


def _natural(name: str) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


class Source:
    """One file's unpacked bytes, which may come from a pipe."""

    def __init__(self, path: str, stack: ExitStack) -> None:
        self.name = "standard input" if path == STDIN else path
        self.compression: str | None = None
        self._stack = stack
        self._ahead = b""
        self._size = os.path.getsize(path) if path != STDIN and os.path.isfile(path) else 0
        self._path = path if self._size else None
        self._raw: Any = sys.stdin.buffer if path == STDIN else self._open(path)
        self._stream = self._raw
        self.is_workbook = False
        self._unpack()

    @property
    def done(self) -> float | None:
        return min(1.0, self._raw.tell() / self._size) if self._size else None

    def peek(self, size: int) -> bytes:
        if len(self._ahead) < size:
            self._ahead += self._more(size - len(self._ahead))
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        if not self._ahead:
            return self._more(size)
        data = self.peek(size)
        self._ahead = self._ahead[size:]
        return data

    def on_disk(self) -> str:
        """A path to the bytes, for the formats that are read from their end."""
        if self._path is None:
            self._path = self._stack.enter_context(tempfile.TemporaryDirectory()) + "/input"
            with open(self._path, "wb") as copy:
                while block := self.read(1 << 20):
                    copy.write(block)
        return self._path

    def _open(self, path: str) -> Any:
        try:
            return self._stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def _more(self, size: int) -> bytes:
        try:
            return self._stream.read(size)
        except _DAMAGE as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> InputError:
        if self.compression is None:
            return InputError(f"cannot read {self.name}: {error}")
        return InputError(
            f"{self.name} is a truncated or damaged {self.compression} archive ({error}). "
            "Copy or export it again"
        )

    def _unpack(self) -> None:
        magic = self.peek(8)
        if magic.startswith(b"PK\x03\x04"):
            self.compression = "zip"
            self._unzip()
        for name, (pattern, unpacker) in _UNPACKERS.items():
            if re.match(pattern, magic):
                self._stream = unpacker(io.BufferedReader(_Rewound(self._ahead, self._raw)))
                self.compression, self._ahead, self._path = name, b"", None
        if not self.is_workbook:
            start = self.peek(4)
            self.is_workbook = start == _XLS or bool(self.compression and start == b"PK\x03\x04")

    def _unzip(self) -> None:
        try:
            archive = self._stack.enter_context(zipfile.ZipFile(self.on_disk()))
            names = [n for n in archive.namelist() if n[-1] != "/" and n[0] not in "._"]
            if "xl/workbook.xml" in names or {"mimetype", "content.xml"} <= set(names):
                self.is_workbook, self.compression = True, None
                return
            if len(names) != 1:
                raise InputError(
                    f"{self.name} is a zip archive of {len(names)} files, and no .xlsx or .ods "
                    "workbook. Unpack it, or save it as .xlsx or CSV"
                )
            self._stream = self._stack.enter_context(archive.open(names[0]))
        except (*_DAMAGE, RuntimeError) as error:
            raise self._damaged(error) from None
        self._ahead, self._path, self._size = b"", None, 0


class _Rewound(io.RawIOBase):
    """A stream with the bytes that were peeked at put back."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto(buffer)


@contextmanager
def opened(path: str) -> Iterator[Source]:
    with ExitStack() as stack:
        yield Source(path, stack)
