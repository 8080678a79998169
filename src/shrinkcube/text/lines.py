"""A file's content as lines of text, whatever its encoding."""

import re
from pathlib import Path

from shrinkcube.errors import UsageError
from shrinkcube.text.decoding import decode_text

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000
TOO_LARGE = (
    f"past the limit of {MAX_BYTES // 10**6} MB and {MAX_LINES:,} lines. "
    "Drop the columns that are not needed, or group equal times with a count column."
)

_INVISIBLE = ["\ufeff", "\u200b", "\u200e", "\u200f", "\u2060", "\x1a", "\x0c"]
_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise UsageError(f"the file is {TOO_LARGE}")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot be read: {error.strerror}. Give the path of a data file.") from None
    if len(content) > MAX_BYTES:  # a pipe has no size beforehand
        raise UsageError(f"the file is {TOO_LARGE}")
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def text_lines(content: bytes) -> list[str]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError("this is an old or a password-protected Excel file. Save it as .xlsx or CSV.")
    try:
        # Code pages agree on digits and separators, so the wrong one can garble only labels.
        text = decode_text(content, fallback="cp1252").rstrip("\0")
    except UnicodeDecodeError as error:
        raise UsageError(f"the file is marked {error.encoding} but is damaged. Save it again.") from None
    if "\0" in text or content.startswith((b"\x1f\x8b", b"%PDF")):
        raise UsageError("this is neither text nor an .xlsx workbook. Unpack it, or export it as CSV.")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if not text.isascii() and re.search("[\uff01-\uff5e]", text):
        text = text.translate(_FULL_WIDTH)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise UsageError(f"the file is {TOO_LARGE}")
    return text.split("\n")
