"""Decodes the text files that users type or save."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import structlog

from skyimagerd.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "gbk", "cp932", "cp949", "cp950", "cp1253"]
_PROBE = 4096

log = structlog.get_logger()


def read_text(path: Path, limit_mb: int, letters_matter: bool = False) -> str:
    """The text of a file, gzipped or not, as `decode` gives it. Raises InputError.

    With `letters_matter`, a guessed code page gets a warning.
    """
    limit = limit_mb * 2**20
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= limit:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit_mb} MB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: a workbook or zip archive, not text; unpack it or save as CSV")
    try:
        text = decode(data)
    except UnicodeError:
        raise InputError(f"{path}: not a text file") from None
    if letters_matter and (encoding := _encoding(data)) in ("cp1252", *_OTHER_SCRIPTS):
        log.warning(f"{path}: read as {encoding}, which is a guess; save it as UTF-8")
    return text


def decode(data: bytes) -> str:
    """The text of a file, with Unix line ends. Raises UnicodeError if it is no text.

    Unicode is recognised with or without a byte-order mark. A legacy code page can only be
    guessed, but a wrong guess leaves digits, separators and English words as they are.
    """
    return _tidied(data.decode(_encoding(data), errors="replace"))


def decode_blocks(file: IO[bytes], size: int) -> Iterator[str]:
    """As `decode`, in whole lines from about `size` bytes at a time."""
    data = file.read(size)
    whole_lines = data if len(data) < size else data[: data.rfind(b"\n") + 1] or data
    decoder = codecs.getincrementaldecoder(_encoding(whole_lines))(errors="replace")
    text = decoder.decode(data)
    _tidied(text[:_PROBE])
    while data := file.read(size):
        cut = text.rfind("\n") + 1 or text.rfind("\r") + 1
        if not cut:
            raise UnicodeError("no line ends")
        yield _tidied(text[:cut].replace("\x00", ""))
        text = text[cut:] + decoder.decode(data)
    yield _tidied(text.replace("\x00", ""))


def _tidied(text: str) -> str:
    # DOS ends a file with Ctrl-Z, and a logger that lost power pads it with zeros.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text[:_PROBE]:
        raise UnicodeError("binary data")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:_PROBE].rstrip(b"\x00")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Guesses the code page of text that is not Unicode.

    Western text has its accents one or two at a time; other scripts come in runs.
    """
    if not re.search(rb"[\x80-\xff]{4}", data[:_PROBE]):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = [line for line in data[:_PROBE].splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(lines), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"
