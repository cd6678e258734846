"""Decoding a stream without waiting for more than the current line."""

import codecs
import io
from collections.abc import Iterator
from typing import Any

_LONGEST_LINE = 65_536


def lines_of(stream: Any, encoding: str | None = None) -> Iterator[str]:
    """The lines of a binary stream. It is UTF-16 or UTF-8 if it looks it, or else `encoding`.

    Of an absurdly long line only the start is given, which its reader will refuse.
    """
    buffered = stream if hasattr(stream, "peek") else io.BufferedReader(stream)
    encoding = _evident_encoding(buffered.peek(4)) or encoding or "utf-8"
    text = io.TextIOWrapper(buffered, encoding, errors="replace")
    try:
        is_start = True
        while piece := text.readline(_LONGEST_LINE):
            if is_start:
                yield piece.strip("\ufeff\n\0\x1a")
            is_start = piece.endswith("\n")
    finally:
        if not text.closed:
            text.detach()  # the stream stays open for its owner


def _evident_encoding(head: bytes) -> str | None:
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if head.startswith(codecs.BOM_UTF16_LE) or head[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if head.startswith((codecs.BOM_UTF16_BE, b"\0")) else None
