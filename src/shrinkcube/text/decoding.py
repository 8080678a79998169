"""Decode the bytes of a text file, in the encodings that editors and spreadsheets save."""

import codecs
import re

# The UTF-32 marks come first: the little-endian one begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode_text(raw: bytes, encoding: str = "utf-8", *, fallback: str | None = None) -> str:
    """The text of a file in UTF-16 or UTF-32, which are detected, or else in `encoding`.

    Bytes that are not valid in `encoding` raise UnicodeError, unless a `fallback` encoding is given. The whole
    file is then read in that one, with U+FFFD for what it lacks too.
    """
    if wide := _wide_encoding(raw):
        return raw.decode(wide)
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode(encoding)
    except UnicodeError:
        if fallback is None:
            raise
        return raw.decode(fallback, errors="replace")


def _wide_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    start = raw[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if re.match(rb"[\t-~]\0.[^\0]|([\t-~]\0){2}|\0[\t-~][^\0]|(\0[\t-~]){2}", start, re.DOTALL):
        return "utf-16-le" if start[0] else "utf-16-be"
    return None
