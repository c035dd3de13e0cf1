"""The JSON scanner. It checks the whole of a message, and learns each key as it meets it."""

from threading import Lock

import numpy as np
import orjson

from pacer.units import Array, Ints
from producers.readers.formats.columnar import Path
from streams.messages.compiled.cells import (
    DIGITS,
    EMPTY,
    FAILED,
    MOST_DEPTH,
    TEXT,
    TRUTH,
    Table,
    character,
    copy,
    finish,
    kernel,
    little_endian,
    number,
    put,
    step,
    u,
)
from streams.messages.compiled.roles import (
    CANDIDATE,
    COLUMN,
    IGNORED,
    LIST,
    OBJECT,
    UNSURE,
    Roles,
)

_PARENT, _START, _SIZE, _ROLE, _TARGET = range(5)
"""A key's row. Its target is a slot, or the number of the object that it holds."""
_OTHER_OBJECT, _OTHER_LIST, _CANDIDATES = -1, -2, -3
_MOST_KEYS, _MOST_KEY_BYTES, _NEW_KEYS = 1024, 256, 256
_QUOTE, _BACKSLASH, _COLON, _COMMA, _BRACE, _BRACKET = b'"\\:,{['
_NULL, _TRUE, _FALS = (int.from_bytes(word, "little") for word in (b"null", b"true", b"fals"))
_ESCAPES = np.zeros(256, np.uint8)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.full(256, -(2**20), np.int64)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


class JsonScanner:
    constants = b""

    def __init__(self, roles: Roles) -> None:
        self._roles, self._lock = roles, Lock()
        self._objects: list[tuple[Path, bool]] = [((), False)]
        self._met: set[tuple[int, bytes]] = set()
        # The first key is in no object: it is what a scan expects before it has learnt better.
        self._keys = np.array([[-9, 0, 0, 0, 0]], np.int64), np.zeros(1, np.uint8)

    def scan(self, data: Array, starts: Ints, ends: Ints, table: Table) -> int:
        while True:
            known = keys, spelled = self._keys
            new = np.zeros((_NEW_KEYS, 3), np.int64)
            notes, stack = np.zeros((2, len(keys)), np.int64), np.empty(MOST_DEPTH, np.int64)
            needs_list = self._roles.needs_list
            kept = _scan(data, starts, ends, keys, spelled, needs_list, table, notes, stack, new)
            for parent, start, end in new[new[:, 2] > 0].tolist():
                self._learn(parent, data[start:end].tobytes())
            if self._keys is known:
                return int(kept)
            table.tags[:] = EMPTY

    def _learn(self, parent: int, raw: bytes) -> None:
        """`raw` is a key with its quotes."""
        with self._lock:
            if (parent, raw) in self._met or len(self._met) >= _MOST_KEYS:
                return
            above, listed = self._objects[parent]
            path = (*above, orjson.loads(raw))
            role, target = self._roles.of(path, listed)
            if role != IGNORED and _BACKSLASH in raw:
                role = UNSURE  # The same key could be there twice, unnoticed.
            if role in (OBJECT, LIST):
                target = len(self._objects)
                self._objects.append((path, listed) if role == OBJECT else ((), True))
            keys, spelled = self._keys
            keys = np.vstack([keys, [parent, len(spelled), len(raw), role, target]])
            self._keys = keys, np.append(spelled, np.frombuffer(raw, np.uint8))
            self._met.add((parent, raw))


@step
def _space(data: Array, at: int, end: int) -> tuple[int, int]:
    """The place of the next byte that is no white space, and that byte. It is 0 at the end."""
    while at < end:
        byte = data[u(at)]
        if byte > 32 or not (byte == 32 or byte == 10 or byte == 13 or byte == 9):
            return at, byte
        at += 1
    return at, 0


@step
def _code(data: Array, at: int, end: int) -> int:
    """Of an escape with four hexadecimal digits. Negative if there is none."""
    if at + 6 > end or data[u(at)] != _BACKSLASH or data[u(at + 1)] != 117:
        return FAILED
    code = 0
    for i in range(2, 6):
        code = code * 16 + _HEX[data[u(at + i)]]
    return code


@kernel
def _special(data: Array, at: int, end: int, text: Array, used: int) -> tuple[int, int]:
    """Copy one escape, or one character that is not ASCII."""
    if data[u(at)] != _BACKSLASH:
        after = character(data, at, end)
        size = max(after - at, 0)
        copy(data, at, size, text, used)
        return after, used + size
    if at + 1 < end and _ESCAPES[data[u(at + 1)]]:
        text[u(used)] = _ESCAPES[data[u(at + 1)]]
        return at + 2, used + 1
    code, low = _code(data, at, end), _code(data, at + 6, end)
    if 0xD800 <= code < 0xDC00 and 0xDC00 <= low < 0xE000:
        at, code = at + 6, 0x10000 + ((code - 0xD800) << 10) + low - 0xDC00
    if code < 0 or 0xD800 <= code < 0xE000:
        return FAILED, used
    more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    text[u(used)] = ((0xFF80 >> more) & 0xFF if more else 0) | code >> 6 * more
    for i in range(more):
        text[u(used + more - i)] = 0x80 | (code >> 6 * i) & 63
    return at + 6, used + more + 1


@step
def _string(data: Array, at: int, end: int, text: Array, used: int) -> tuple[int, int]:
    """Copy the one whose opening quote is at `at`. Also returns where its copy ends."""
    at += 1
    while 0 <= at < end:
        byte = data[u(at)]
        if byte == _QUOTE:
            return at + 1, used
        if 32 <= byte < 128 and byte != _BACKSLASH:
            text[u(used)] = byte
            at, used = at + 1, used + 1
        else:
            at, used = _special(data, at, end, text, used)
    return FAILED, used


@step
def _is_key(data: Array, at: int, end: int, keys: Ints, spelled: Array, key: int) -> bool:
    start, size = keys[u(key), _START], keys[u(key), _SIZE]
    if at + size > end:
        return False
    if 4 <= size <= 8:  # Two words that may overlap. The compiler reads each in one go.
        return bool(
            little_endian(data, at, 4) == little_endian(spelled, start, 4)
            and little_endian(data, at + size - 4, 4) == little_endian(spelled, start + size - 4, 4)
        )
    i = 0
    while i < size and data[u(at + i)] == spelled[u(start + i)]:
        i += 1
    return bool(i == size)


@step
def _scalar(data: Array, at: int, end: int, text: Array, used: int) -> tuple[int, int, int, int]:
    """The place after it, its tag and value, and how much of `text` is then used."""
    byte = data[u(at)]
    if byte == _QUOTE:
        after, filled = _string(data, at, end, text, used)
        return after, TEXT, used << 32 | filled - used, filled
    if byte <= 57:
        after, tag, value = number(data, at, end)
        if tag == DIGITS and after > 0:
            return after, tag, copy(data, at, after - at, text, used), used + after - at
        return after, tag, value, used
    word = little_endian(data, at, 4) if at + 4 < end else 0
    if word == _NULL:
        return at + 4, EMPTY, 0, used
    if word == _TRUE:
        return at + 4, TRUTH, 1, used
    return (at + 5 if word == _FALS and data[u(at + 4)] == 101 else FAILED), TRUTH, 0, used


@kernel
def _scan(
    data: Array,
    starts: Ints,
    ends: Ints,
    keys: Ints,
    spelled: Array,
    needs_list: bool,
    table: Table,
    notes: Ints,
    stack: Ints,
    new: Ints,
) -> int:
    """`notes` has for each key the one that last came after it, and the object it was last in."""
    kept = used = serial = key = news = 0
    for place in range(len(starts)):
        end, free, row = ends[place], table.bounds[kept] + 0, kept
        at, byte = _space(data, starts[place], end)
        serial += 1
        whole = stamp = serial
        role, target, inner, depth = OBJECT, 0, FAILED, 0
        good, sure = byte == _BRACE, True
        while good:
            # A value, or the start of one that holds others.
            opened = byte | 32 == _BRACE
            if not opened:
                at, tag, value, used = _scalar(data, at, end, table.text, used)
                if at < 0 or tag == EMPTY:
                    good = at >= 0 and role != CANDIDATE and role != UNSURE
                else:
                    good = put(table, target, row, tag, value) if role == COLUMN else not role
            elif depth == MOST_DEPTH:
                good = False
            else:
                if role == IGNORED:
                    target = _OTHER_OBJECT if byte == _BRACE else _OTHER_LIST
                elif byte == _BRACKET:
                    good = role == LIST and inner == FAILED
                    inner, target = target, _CANDIDATES
                elif role == CANDIDATE and free < table.tags.shape[1]:
                    row, free, serial = free, free + 1, serial + 1
                    stamp = serial
                else:
                    good = role == OBJECT
                stack[u(depth)] = target
                at, depth = at + 1, depth + 1
            if not good:
                break

            # Whatever ends here.
            at, byte = _space(data, at, end)
            parent = stack[u(depth - 1)]
            while depth and byte == (_BRACE if parent >= _OTHER_OBJECT else _BRACKET) + 2:
                if parent == _CANDIDATES:
                    row, stamp = kept, whole
                at, byte = _space(data, at + 1, end)
                depth, opened = depth - 1, False
                parent = stack[u(max(depth - 1, 0))]
            if not depth:
                break
            if not opened:
                good = byte == _COMMA
                at, byte = _space(data, at + 1, end)

            # What the next value is for.
            role, target = CANDIDATE if parent == _CANDIDATES else IGNORED, inner
            if good and parent >= _OTHER_OBJECT:
                found = notes[0, u(key)]
                if keys[u(found), _PARENT] != parent or not _is_key(
                    data, at, end, keys, spelled, found
                ):
                    found = _search(data, at, end, keys, spelled, parent)
                if found:
                    notes[0, u(key)], key = found, found
                    role, target = keys[u(key), _ROLE], keys[u(key), _TARGET]
                    good = notes[1, u(key)] != stamp  # Of two equal keys, the last would count.
                    notes[1, u(key)] = stamp
                    at += keys[u(key), _SIZE]
                else:
                    after = _string(data, at, end, table.text, used)[0] if byte == _QUOTE else -1
                    if after < 0:
                        good = False
                        break
                    if parent >= 0:
                        sure = False
                        if news < len(new) and after - at <= _MOST_KEY_BYTES:
                            new[news, 0], new[news, 1], new[news, 2] = parent, at, after
                            news += 1
                    at = after
                at, byte = _space(data, at, end)
                good = good and byte == _COLON
                at, byte = _space(data, at + 1, end)
            good = good and at < end
        good = good and sure and at == end and (inner != FAILED or not needs_list)
        kept = finish(table, good, place, kept, free)
    return kept


@kernel
def _search(data: Array, at: int, end: int, keys: Ints, spelled: Array, parent: int) -> int:
    """The key of this object that stands at `at`, or 0."""
    for key in range(1, len(keys) if parent >= 0 else 0):
        if keys[key, _PARENT] == parent and _is_key(data, at, end, keys, spelled, key):
            return key
    return 0
