"""Turns a column of text into numbers, however they are spelled."""

import math
import re
import unicodedata

import numpy as np
import pandas as pd

from skyimagerd.config.files import FilesConfig
from skyimagerd.formats.stations.messages import option
from skyimagerd.formats.stations.table import Faults, Table
from skyimagerd.formats.stations.units import Unit, unit_in
from skyimagerd.physics.arrays import Array

# Loggers mark a missing value with a number far outside this, such as -99.9, -7999 or 9999.
BELIEVABLE_W = (-90.0, 3000.0)

_MARKERS = [-99, -99.9, -99.99, -999, -999.9, -999.99, -6999, -7999, -9999, -9999.9, -99999]
_MARKERS += [6999, 7999, 9999, 9999.9, 99999]
_POSSIBLE_MARKERS = (999, 999.9, 999.99, -1, -9, -9.9, -9.99, -9.999)
_MISSING = re.compile(
    r"[-–—?*/. ]*|[-+]?(nan|inf)|n[./]?[ad]\.?|null|none|missing|m|#.*|unknown|unavailable", re.I
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}((\1\d{3})+|(\1\d{3})*(?!\1)[.,]\d*)")
_EITHER = re.compile(r"[12][.,]\d{3}")
_WITH_UNIT = re.compile(r"(.*?\d) ?([^\d\s.,eE)'’-].*)")


class NumberCells:
    """Reads one column, block by block. `unit` is the one that its cells carry, if any."""

    def __init__(self, table: Table, column: int, files: FilesConfig) -> None:
        self._table, self._column, self._files = table, column, files
        self.unit: Unit | None = None
        self.faults = Faults()
        self._markers = [_number(_bare(marker)) for marker in files.missing_values]
        self._votes = {".": 0, ",": 0}
        self._highest_whole = 0.0
        # Numbers like 1,234 are read as 1.234 until the column shows its decimal mark.
        self._doubtful: dict[str, list[Array]] = {".": [], ",": []}
        self._first_doubtful = (0, "")
        self._rows = 0

    def read(self, cells: Array, lines: Array) -> Array:
        codes, spellings = pd.factorize(cells)
        texts = spellings.tolist()
        try:
            joined = "\n".join(texts).replace(",", ".").replace("_", "?")
            numbers = np.array([text or "nan" for text in joined.split("\n")], float)[: len(texts)]
        except ValueError:
            numbers = self._read_unusual(texts, codes, lines)
        self._note_marks(texts, numbers, codes, lines)
        self._rows += len(cells)
        return np.where(np.isfinite(numbers), numbers, np.nan)[codes]

    def finish(self, values: Array) -> Array:
        """Settles the decimal mark in all that `read` gave, end to end. Raises InputError."""
        if any(self._doubtful.values()):
            for rows in self._doubtful["," if self._decimal() == "." else "."]:
                values[rows] = np.round(values[rows] * 1000)
        values[np.isin(values, np.array([*_MARKERS, *self._markers], float))] = np.nan
        return values

    def _read_unusual(self, texts: list[str], codes: Array, lines: Array) -> Array:
        """Reads cells that are not plain numbers. Leaves the bare numbers in `texts`."""
        numbers = np.full(len(texts), np.nan)
        unread = []
        for code, text in enumerate(texts):
            if text.strip() in self._files.missing_values:
                continue
            texts[code], factor = self._without_unit(_bare(text))
            if (number := _number(texts[code])) is None:
                unread.append(code)
            else:
                numbers[code] = number * factor
        if unread:
            rows = np.flatnonzero(np.isin(codes, unread))
            cause = (
                f"{texts[unread[0]][:40]!r} in column {self._table.names[self._column]!r} is not "
                "a number; if it marks a missing value, list it in files.missing_values"
            )
            self.faults.add(lines[rows[0]], cause, len(rows))
        return numbers

    def _without_unit(self, text: str) -> tuple[str, float]:
        """The number, and what turns its own unit into that of the column's first cell."""
        match = _WITH_UNIT.fullmatch(text)
        if not match or not (unit := unit_in(f"[{match[2]}]")):
            return text, 1.0
        labelled = unit_in(self._table.labels[self._column])
        self.unit = self.unit or (labelled if labelled and unit.factor else unit)
        if unit.factor and self.unit.factor and unit.is_energy == self.unit.is_energy:
            return match[1], unit.factor / self.unit.factor
        return (match[1] if unit.name == self.unit.name else text), 1.0

    def _note_marks(self, texts: list[str], numbers: Array, codes: Array, lines: Array) -> None:
        small = np.flatnonzero((numbers >= 1) & (numbers < 3)).tolist()
        either = [code for code in small if _EITHER.fullmatch(texts[code].strip())]
        voters = set(np.flatnonzero(np.isfinite(numbers))[:500].tolist()) - set(either)
        for text in (texts[code] for code in voters):
            if "." in text or "," in text:
                self._votes["," if text.rfind(",") > text.rfind(".") else "."] += 1
        for mark in self._votes:
            doubtful = [code for code in either if mark in texts[code]]
            if doubtful:
                rows = np.flatnonzero(np.isin(codes, doubtful))
                if not any(self._doubtful.values()):
                    self._first_doubtful = int(lines[rows[0]]), texts[doubtful[0]]
                self._doubtful[mark].append(self._rows + rows)
        self._highest_whole = max(self._highest_whole, numbers[numbers < 1000].max(initial=0))

    def _decimal(self) -> str:
        if self._files.decimal:
            return "." if self._files.decimal == "point" else ","
        if any(self._votes.values()):
            return max(self._votes, key=self._votes.__getitem__)
        line, text = self._first_doubtful
        if self._table.is_sheet and "." in text:
            return "."
        if self._highest_whole > 700:
            # Whole numbers up to 999 show that 1,000 has a thousands separator.
            return "." if "," in text else ","
        if "." in text and self._table.header.separator == ",":
            return "."
        cause = f"{text!r} may have a decimal or a thousands mark; set {option('decimal')}"
        raise self._table.error(line, f"{cause} to point or comma")


def believable(values: Array) -> Array:
    """Blanks, in place, the numbers in W/m² that mark a missing value."""
    values[(values <= BELIEVABLE_W[0]) | (values >= BELIEVABLE_W[1])] = np.nan
    for marker in _POSSIBLE_MARKERS:
        marked = values == marker
        edges = np.flatnonzero(marked[1:] != marked[:-1])
        # Real light reaches such a number gradually. A marker for missing data is reached by jumps.
        if len(edges) > 3 and np.mean(np.abs(values[edges + 1] - values[edges]) > 150) > 0.7:
            values[marked] = np.nan
    return values


def _bare(text: str) -> str:
    """The text without spaces between thousands, and with a plain minus sign in front."""
    if text.isascii() and _PLAIN.fullmatch(text):
        return text
    text = unicodedata.normalize("NFKC", text[:80]).replace("−", "-").strip("' \t\u200b")
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", text)
    return re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text)


def _number(text: str) -> float | None:
    """The number in a cell. NaN for a marker of missing values, and None for other text."""
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if _PLAIN.fullmatch(text := text.replace(",", ".")):
        return float(text)
    return math.nan if _MISSING.fullmatch(text) else None
