"""The texts behind the paths that a user gives: files, folders, archives and workbooks."""

import csv
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import IO, Any

from isal import igzip, isal_zlib

from skyimagerd.errors import InputError
from skyimagerd.formats.stations.messages import NoStationFileError
from skyimagerd.text import decode_blocks

MAX_LINES = 12_000_000
MAX_MB = 4000
# A workbook, a pipe or an archive inside another is held in memory whole.
MAX_WHOLE_MB = 500

_BLOCK_BYTES = 2**22
_MAX_NESTING = 3
_HIDDEN = (".", "@", "#", "~", "$", "__MACOSX")
_NO_TABLES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".fit", ".fits", ".pdf", ".yaml")
_DAMAGE: Any = (EOFError, zlib.error, isal_zlib.error, igzip.BadGzipFile, zipfile.BadZipFile)

Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True)
class TextSource:
    """One text. A member was not named by the user, but found in a folder, archive or workbook."""

    name: str
    open: Opener
    is_member: bool
    is_sheet: bool = False

    def blocks(self, size: int = _BLOCK_BYTES) -> Iterator[str]:
        """The text, about `size` bytes of whole lines at a time. Raises InputError."""
        with _named_errors(self.name):
            self._check_size()
            with self._unpacked() as file:
                try:
                    yield from decode_blocks(file, size)
                except UnicodeError:
                    raise NoStationFileError(f"{self.name}: not a text file") from None

    @contextmanager
    def _unpacked(self) -> Iterator[Any]:
        with self.open() as file:
            is_gzip = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            yield igzip.GzipFile(fileobj=file, mode="rb") if is_gzip else file

    def _check_size(self) -> None:
        """Refuses a file that is too large.

        Counting lines is some fifty times quicker than reading them.
        """
        size = lines = 0
        with self._unpacked() as file:
            while data := file.read(_BLOCK_BYTES):
                size, lines = size + len(data), lines + (data.count(b"\n") or data.count(b"\r"))
                if size > _BLOCK_BYTES and not lines:
                    raise NoStationFileError(f"{self.name}: not a text file")
                _check_limit(self.name, size, MAX_MB)
                if lines > MAX_LINES:
                    raise InputError(
                        f"{self.name}: over the limit of {MAX_LINES:,} lines; split or average it"
                    )


def find_sources(paths: Iterable[Path]) -> Iterator[TextSource]:
    """Each text in these files, folders, archives and workbooks. Raises InputError."""
    for path in paths:
        with _named_errors(str(path)):
            found = list(_in_folder(path) if path.is_dir() else _in_file(path, is_member=False))
        if not found:
            raise InputError(f"{path}: holds no station files")
        yield from found


@contextmanager
def _named_errors(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise InputError(f"{name}: the archive is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


def _check_limit(name: str, size: int, limit_mb: int) -> None:
    if size > limit_mb * 2**20:
        raise InputError(f"{name}: larger than the limit of {limit_mb} MB, unpacked")


def _may_be_table(name: str) -> bool:
    hidden = any(part.startswith(_HIDDEN) and part != "." for part in name.split("/"))
    return not hidden and not name.lower().endswith(_NO_TABLES)


def _in_folder(folder: Path) -> Iterator[TextSource]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(filter(_may_be_table, folders))
        for path in (Path(parent, name) for name in sorted(filter(_may_be_table, names))):
            if path.is_file():
                with _named_errors(str(path)):
                    yield from _in_file(path, is_member=True)


def _in_file(path: Path, is_member: bool) -> Iterator[TextSource]:
    opener: Opener = partial(_open, path)
    if path.is_file():
        _check_limit(str(path), path.stat().st_size, MAX_MB)
    else:
        opener = _in_memory(str(path), opener)
    return _unpack(str(path), opener, is_member, depth=0)


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _in_memory(name: str, opener: Opener) -> Opener:
    with opener() as file:
        data = file.read(MAX_WHOLE_MB * 2**20 + 1)
    _check_limit(name, len(data), MAX_WHOLE_MB)
    return partial(io.BytesIO, data)


def _unpack(name: str, opener: Opener, is_member: bool, depth: int) -> Iterator[TextSource]:
    with opener() as file:
        mark = file.read(4)
    if mark == b"\xd0\xcf\x11\xe0":
        yield from _sheets(name, opener, is_member)
    elif mark == b"PK\x03\x04" and depth < _MAX_NESTING:
        yield from _in_zip(name, _in_memory(name, opener) if depth else opener, is_member, depth)
    else:
        yield TextSource(name, opener, is_member)


def _in_zip(name: str, opener: Opener, is_member: bool, depth: int) -> Iterator[TextSource]:
    with opener() as file:
        entries = [entry for entry in zipfile.ZipFile(file).infolist() if not entry.is_dir()]
    is_workbook = any(e.filename.startswith(("xl/workbook.", "content.xml")) for e in entries)
    _check_limit(name, sum(e.file_size for e in entries), MAX_WHOLE_MB if is_workbook else MAX_MB)
    if is_workbook:
        yield from _sheets(name, opener, is_member)
        return
    entries = sorted((e for e in entries if _may_be_table(e.filename)), key=lambda e: e.filename)
    with opener() as file:
        # Given a name, ZipFile keeps the file open only while a member is being read.
        whole = file.name if isinstance(file, io.BufferedReader) else opener()
    for entry in entries:
        member = partial(_open_member, name, whole, entry)
        among_others = is_member or len(entries) > 1
        yield from _unpack(f"{name}/{entry.filename}", member, among_others, depth + 1)


def _open_member(name: str, whole: str | IO[bytes], entry: zipfile.ZipInfo) -> IO[bytes]:
    try:
        with zipfile.ZipFile(whole) as archive:
            return archive.open(entry)
    except (RuntimeError, NotImplementedError):
        raise InputError(f"{name}: locked or packed in an unusual way; unpack it first") from None


def _sheets(name: str, opener: Opener, is_member: bool) -> Iterator[TextSource]:
    from python_calamine import CalamineError, CalamineWorkbook

    texts = {}
    try:
        workbook = CalamineWorkbook.from_filelike(_in_memory(name, opener)())
        for title in workbook.sheet_names:
            sheet, text = workbook.get_sheet_by_name(title), io.StringIO()
            if sheet.height:
                csv.writer(text).writerows(map(_spelled, row) for row in sheet.iter_rows())
                texts[title] = text.getvalue().encode()
    except CalamineError as error:
        raise InputError(f"{name}: the workbook cannot be read ({error}); save as CSV") from None
    for title, data in texts.items():
        label = f"{name}, sheet {title!r}" if len(texts) > 1 else name
        yield TextSource(
            label, partial(io.BytesIO, data), is_member or len(texts) > 1, is_sheet=True
        )


def _spelled(cell: object) -> object:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    if isinstance(cell, time):
        cell = timedelta(0, cell.second, cell.microsecond, 0, cell.minute, cell.hour)
    # Times are kept as fractions of a day, which fall a little short of the second.
    if isinstance(cell, timedelta):
        minutes, second = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return cell
