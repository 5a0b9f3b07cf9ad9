"""The one place where a user's file becomes text."""

import codecs
import re
import warnings
from pathlib import Path

from ._errors import CaseError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, limit: int, error: type[CaseError]) -> bytes:
    """The content of a file of at most `limit` bytes."""
    content = bytearray()
    try:
        with path.open("rb") as file:
            while len(content) <= limit and (block := file.read(1 << 20)):
                content += block
    except (OSError, ValueError) as cause:
        raise error(f"{path} cannot be read: {getattr(cause, 'strerror', None) or cause}.") from None
    if len(content) > limit:
        raise error(f"{path} is larger than the limit of {limit >> 20} MB for this kind of file.")
    return bytes(content)


def decode(content: bytes, origin: str, error: type[CaseError]) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a single-byte code page."""
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as cause:
        if encoding:
            raise error(
                f"{origin} starts as {encoding.upper()} text but is damaged at byte {cause.start}. "
                "Save it again as UTF-8."
            ) from None
        text = _with_code_page(content, origin)
    if "\0" in text:
        raise error(f"{origin} is not a text file. Save it as plain text in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _with_code_page(content: bytes, origin: str) -> str:
    """Read the bytes that are not UTF-8 as Western Windows does.

    Code pages agree on digits and ASCII names, so a wrong guess can only garble a label.
    """
    text = content.decode("utf-8", errors="surrogateescape")
    if "\0" not in text and re.search("[\udc80-\udcff]{3}", text):
        warnings.warn(
            f"{origin} is in a code page that it does not name, so its non-English text may be garbled. "
            "Its numbers are not affected. Save it as UTF-8.",
            stacklevel=2,
        )
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero half of each ASCII character.
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
