"""Finds the encoding of a text table, and checks its size before it is decoded."""

import codecs
from collections.abc import Iterable
from typing import BinaryIO

from riskfield.core.errors import InputError
from riskfield.tables.limits import MOST_LINE_BYTES, MOST_ROWS, too_large
from riskfield.tables.names import folded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Digits are the same in all of these. Only names differ, so the names that we look for decide.
_LEGACY = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp437", "cp866", "koi8_r"),
)
_HEAD = 2**16


def detect_encoding(stream: BinaryIO, names: Iterable[str] = ()) -> str:
    """The text encoding that the stream's byte-order mark declares, or that its bytes fit.

    If it is no Unicode, this is the legacy code page in which most of the column `names` appear.
    """
    stream.seek(0)
    head = stream.read(_HEAD)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        chunk = head
        while chunk:
            decoder.decode(chunk)
            chunk = stream.read(_HEAD * 16)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        sought = [folded(name) for name in names if not name.isascii()]

        def spelt(encoding: str) -> int:
            text = folded(head.decode(encoding, "replace")) if sought else ""
            return sum(name in text for name in sought)

        return max(_LEGACY, key=spelt)
    return "utf-8"


def check_encoding(encoding: str, source: str) -> str:
    try:
        b"a".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f'{source}: table.encoding is {encoding!r}, which is unknown. Try "utf-8" or "cp1252".'
        ) from None
    return encoding


def check_lines(stream: BinaryIO, source: str) -> None:
    """Refuse a text table that has too many rows or too long a line, without decoding it."""
    stream.seek(0)
    feeds = returns = 0
    while chunk := stream.read(MOST_LINE_BYTES):
        counts = chunk.count(b"\n"), chunk.count(b"\r")
        if len(chunk) == MOST_LINE_BYTES and not any(counts):
            raise too_large(source, MOST_LINE_BYTES, "bytes in a line")
        feeds, returns = feeds + counts[0], returns + counts[1]
        is_unended = len(chunk) < MOST_LINE_BYTES and chunk.rstrip(b"\0")[-1:] not in b"\r\n"
        if max(feeds, returns) + is_unended > MOST_ROWS + 1:
            raise too_large(source, MOST_ROWS, "rows")
