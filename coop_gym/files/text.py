"""Text as editors and spreadsheets save it. Every reader of people's files starts here."""

import codecs
import gzip
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")  # in a log copied from a terminal
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_bytes(path: Path, count: int) -> bytes:
    """Up to `count` bytes from the start of a file."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def read_chunks(path: Path, max_bytes: int, size: int = 2**20) -> Iterator[bytes]:
    """The file piece by piece, unpacked if gzip packed it."""
    too_large = InputError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB")
    try:
        with path.open("rb") as raw:
            if path.stat().st_size > max_bytes:
                raise too_large
            file = gzip.open(raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw  # noqa: SIM115
            while chunk := file.read(size):
                max_bytes -= len(chunk)
                if max_bytes < 0:
                    raise too_large
                yield chunk
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: Path, max_bytes: int) -> str:
    """The whole file, with "\\n" for line ends. Empty, binary and oversized files are refused."""
    text = _decode(path, b"".join(read_chunks(path, max_bytes)), whole=True)
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def read_start(path: Path, count: int) -> str:
    """The whole lines in the first `count` bytes, or the start of a longer one, to tell a file's kind."""
    data = next(read_chunks(path, sys.maxsize, count), b"")
    text = _decode(path, data, whole=len(data) < count)
    return text if len(data) < count else text.rpartition("\n")[0] or text


def _encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows: its digits and Latin letters have a zero high byte.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess cannot change a number.
        return line.decode("cp1252", errors="replace")


def _decode(path: Path, data: bytes, whole: bool) -> str:
    encoding = _encoding(data)
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, final=whole)
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is not a text file, or is cut short or damaged") from None
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS tools
    text = _COLOUR.sub("", text)
    if _CONTROL.search(text):
        raise InputError(f"{path} is not a text file")
    text = _INVISIBLE.sub("", re.sub(r"\r{0,2}\n|\r", "\n", text))
    return re.sub(r"(?m)^```\w*$", "", text)  # the fence of text pasted from Markdown
