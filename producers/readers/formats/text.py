"""Text in any encoding and with any line end, as blocks of UTF-8."""

import codecs
import logging
import re
from collections.abc import Iterator

import numpy as np

from pacer.errors import InputError
from producers.readers.formats.rows import MAX_LINE_BYTES, Reading
from producers.readers.formats.sources import Source

HEAD_BYTES = 1 << 20
BLOCK_BYTES = 16 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 gb18030 big5 cp949 mac_roman cp850"
_WESTERN = re.compile(r"[\0-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üœ€£¥\xa0–—‘’“”…®™°«»¿¡]*")
_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x19]")
_log = logging.getLogger("adpace.input")


class EmptyFile(InputError):
    """One empty part among others is no reason to stop."""


class Text:
    def __init__(self, source: Source, reading: Reading, encoding: str | None) -> None:
        self.source = source
        self._reading = reading
        self._given = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._lone_returns = False
        self._read_mark()
        head = self._read(HEAD_BYTES)
        if not head.strip():
            raise EmptyFile(f"{source.name} is empty")
        if len(_CONTROLS.findall(head[:512])) > 16:
            raise InputError(f"{source.name} is not CSV, JSON, Parquet or .xlsx (nor .xls or .ods)")
        self._lone_returns = head.count(b"\r") > 2 * head.count(b"\n") + (b"\n" in head)
        self.head = self._with_line_feeds(head)

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """All the text, from a small first block on. A block may end anywhere."""
        block = self.head
        while block:
            yield block
            block = self._with_line_feeds(self._read(size or BLOCK_BYTES))

    def lines(self, size: int | None = None) -> Iterator[tuple[int, bytes, int]]:
        """Blocks of whole lines, each with its first line's number and its count of lines."""
        line, rest = 1, b""
        for block in self.blocks(size):
            if line == 1 and not self.source.peek(1) and not block.endswith(b"\n"):
                # A small file is one block, so that its last line also tells how it is spelled.
                block = block.removesuffix(b"\x1a").removesuffix(b"\n") + b"\n"
            end = block.rfind(b"\n") + 1
            if len(rest) + (block.find(b"\n") if end else len(block)) > MAX_LINE_BYTES:
                raise self.too_long(line)
            if not end:
                rest += block
                continue
            whole, rest = b"".join((rest, memoryview(block)[:end])), block[end:]
            del block
            count = count_lines(whole)
            yield line, whole, count
            line += count
        # DOS programs end a file with Ctrl-Z.
        if rest := rest.removesuffix(b"\x1a"):
            yield line, rest + b"\n", 1

    def too_long(self, line: int) -> InputError:
        limit = MAX_LINE_BYTES >> 20
        return InputError(f"{self.source.name}, line {line}: longer than the limit of {limit} MiB")

    def _with_line_feeds(self, block: bytes) -> bytes:
        return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if self._lone_returns else block

    def _read_mark(self) -> None:
        start = self.source.peek(512)
        for mark, encoding in _MARKS:
            if start.startswith(mark):
                while self.source.peek(len(mark)) == mark:
                    self.source.read(len(mark))
                self._use(encoding)
                return
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
            self._use("utf-16-be" if even > odd else "utf-16-le")

    def _use(self, encoding: str) -> None:
        self._reading.encoding = encoding = codecs.lookup(encoding).name
        if not encoding.startswith("utf-8"):
            # A byte that the code page lacks stays invalid, and so makes a bad row.
            errors = "strict" if encoding.startswith("utf") else "surrogateescape"
            self._decoder = codecs.getincrementaldecoder(encoding)(errors)

    def _read(self, size: int) -> bytes:
        data = self.source.read(size)
        if self._reading.encoding is None and not data.isascii():
            self._use(self._detect(data + self.source.peek(3)))
        if self._decoder is None:
            return data
        try:
            return self._decoder.decode(data, not data).encode("utf-8", "surrogatepass")
        except UnicodeError as error:
            raise InputError(
                f"{self.source.name} is truncated or damaged: not valid {self._reading.encoding} "
                f"({getattr(error, 'reason', error)})"
            ) from None

    def _detect(self, data: bytes) -> str:
        text, _ = codecs.utf_8_decode(data, "replace", False)
        broken = text.count("\ufffd") - data.count("\ufffd".encode())
        whole = len(text) - len(text.encode("ascii", "ignore")) - broken
        if broken == 0 or (whole >= broken and not self._given):
            return "utf-8"
        if self._given:
            return self._given
        encoding = _code_page(data)
        _log.warning(
            "%s is not UTF-8, and is read as %s. If its names look wrong, set input.encoding",
            self.source.name,
            encoding,
        )
        return encoding


def count_lines(block: bytes) -> int:
    data = np.frombuffer(block, np.uint8)
    step = 1 << 18  # The comparison's result stays in the cache.
    return sum(
        int(np.count_nonzero(data[at : at + step] == 10)) for at in range(0, len(data), step)
    )


def _code_page(data: bytes) -> str:
    cells = dict.fromkeys(cell for cell in re.split(rb'[,;\t\r\n"]', data) if not cell.isascii())
    sample = b" ".join(list(cells)[:2000])
    # Detectors are poor on a few words, and a few accents among Latin letters are mostly cp1252.
    western = sample.decode("cp1252", "replace")
    if _WESTERN.fullmatch(western) and not re.search(r"[À-ÿ]{4}", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES.split()).best()
    return best.encoding if best else "cp1252"
