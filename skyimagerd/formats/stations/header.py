"""Finds the separator, the title and the column names in the first lines of a table."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from skyimagerd.formats.stations.units import is_only_a_unit, unit_in

# A row with fewer than this share of the usual cells is of another kind, such as a status line.
FEWEST_CELLS = 0.5

_SAMPLE_ROWS = 300
_SEPARATORS = "\t;|,"
_VALUE = re.compile(
    r"[-+−(']?[.,]?\d[^a-z]*(?:[a-z]{1,9}[^a-z]+){0,3}[a-z]{0,9}|.* \d\d?:\d\d.*", re.IGNORECASE
)
_DATE_IN_WORDS = re.compile(r"(?:[a-z]{3,9}[.,]? ){1,2}\d\d?,? \d{4}", re.IGNORECASE)
_UNIT = re.compile(r"ts|rn|smp|avg|min|max|std|tot|[km]?w m ?2|[ymdhs ]+|utc|deg ?c?|c|m s|")
_PART_OF_A_TIME = re.compile(r"\d\d?:\d\d.*|[AaPp]\.?[Mm]?\.?|[A-Z]{1,3}[TZ]|UTC|[-+]\d\d:?\d\d")

Row = list[str]


@dataclass(frozen=True)
class Header:
    """The layout of a table's first lines.

    `names` is the row of names, `labels` adds the other header rows, and `title` is above them.

    `rows` are the lines above the data, `skip` is their number, and `sample` holds the first rows
    of data. A row of data has `usual_cells`, and at most as many as there are names.
    """

    separator: str
    names: list[str]
    labels: list[str]
    title: str
    rows: list[Row]
    skip: int
    sample: list[Row]
    usual_cells: int


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """A name in lower case without accents or punctuation: "SlrW_Avg" gives "slr w avg"."""
    name = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name).lower()))


def read_header(lines: Sequence[str]) -> Header | None:
    """Finds the header in a table's first lines.

    None if no rows of data follow. Raises csv.Error.
    """
    separator = _separator(lines)
    numbered = [(n, row) for n, line in enumerate(lines) if any(row := split_row(line, separator))]
    rows = [row for _, row in numbered]
    start, is_data = _find_data(rows)
    if start is None:
        return None
    above = rows[:start]
    sample: list[Row] = []
    for row, holds_data in zip(rows[start:], is_data[start:], strict=True):
        if len(sample) == _SAMPLE_ROWS or (row not in above and names_columns(row, above)):
            break
        sample += [row] * holds_data
    usual_cells = _commonest(map(len, sample))
    spaced = [_spaced_header(lines[n], sample[0]) for n, _ in numbered[:start] if separator == " "]
    names, labels, title = _name_columns(spaced or above, above, sample)
    width = max(len(names), usual_cells if _may_outrun_header(sample, names, separator) else 0)
    names, labels, *sample = ((row + [""] * width)[:width] for row in (names, labels, *sample))
    skip = numbered[start][0]
    return Header(separator, names, labels, title, above, skip, sample, min(usual_cells, width))


def split_row(line: str, separator: str) -> Row:
    line = line.strip().replace("\t", " ") if separator == " " else line
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell[:80]) or _DATE_IN_WORDS.fullmatch(cell))


def filled_width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def names_columns(row: Row, earlier: Sequence[Row]) -> bool:
    """Whether a line among the data is a header row, as where files were joined end to end."""
    cells = set(filter(None, row))
    if filled_width(row) < 2 or any(map(is_value, cells)):
        return False
    has_units = any(unit.factor for unit in map(unit_in, cells) if unit)
    return has_units or _naming(row) > 0 or any(len(cells & set(each)) > 1 for each in earlier)


def _commonest(counts: Iterator[int]) -> int:
    return Counter(counts).most_common(1)[0][0]


def _separator(lines: Sequence[str]) -> str:
    """Finds the separator. The comma is tried last, because it may be a decimal comma."""
    rows = [line for line in lines if re.search(r"\d", line)]
    # The first rows may be a title, and the last may be cut short.
    rows = rows[(len(rows) - 1) // 2 : -1] if len(rows) > 2 else rows[-1:]
    rows = [re.sub(r'"[^"]*"', "0", line) for line in rows[-100:]]
    for separator in _SEPARATORS:
        if sum(separator in row for row in rows) > len(rows) / 2:
            return separator
    return " "


def _find_data(rows: list[Row]) -> tuple[int | None, list[bool]]:
    """The first of two rows running that look like the later ones, and which rows do."""
    later = [row for row in rows[len(rows) // 2 :][-60:] if any(map(is_value, row))]
    if not later:
        return None, []
    counts = Counter(i for row in later for i, cell in enumerate(row) if is_value(cell))
    usual = sorted(i for i, count in counts.items() if count >= max(counts.values()) / 2)
    # A value may be missing from a row, but not its time.
    first = next((i for i in usual if ":" in "".join(later[-1][i : i + 1])), usual[0])
    fewest = max(2, first + 1, FEWEST_CELLS * _commonest(map(len, later)))
    data = [len(row) >= fewest and is_value(row[first]) and row[0][:1] != "#" for row in rows]
    # Remarks above the header may hold numbers too.
    headers = (
        i
        for i, row in enumerate(rows[:-1])
        if not data[i] and _naming(row) > 1 and not any(map(is_value, row))
    )
    header = next(headers, -1)
    if header > 0 and sum(data[:header]) > 10:
        header = -1  # That header belongs to a second file that was appended.
    data = [is_data and i > header for i, is_data in enumerate(data)]
    pairs = (
        i
        for i, (this, after) in enumerate(pairwise(data))
        if this and (after or i == header + 1 > 0)
    )
    return next(pairs, data.index(True) if any(data) else None), data


def _name_columns(rows: list[Row], above: list[Row], sample: list[Row]) -> tuple[Row, Row, str]:
    """The columns' names and labels, and the title.

    `rows` are the lines `above` the data, cut so as to match its columns.
    """
    width = _commonest(map(filled_width, sample))
    # The header is the block of wide rows that ends at the data.
    wide = [
        i
        for i, row in enumerate(rows)
        if len(row) > 1 and (sum(map(bool, row)) >= width / 2 or _naming(row) > 1 or _is_units(row))
    ]
    wide = [i for i in wide if not _is_remark(rows[i], rows[wide[-1]], width)]
    named = [i for i in wide if not _is_units(rows[i])] or wide[:1]
    if not named:
        return [], [], _title(above)
    # Of two rows that might hold the names, the upper does only if it is as wide as the lower.
    named = [i for i in named[-2:] if len(rows[i]) == len(rows[named[-1]]) and i + 3 > named[-1]]
    top = max(named, key=lambda i: (_naming(rows[i]), i))
    block = [rows[i] for i in wide if i >= top]
    # Names that take two rows leave the upper one empty above "Date" and "Time".
    pairs = zip(rows[top - 1], rows[top], strict=False) if top - 1 in wide else ()
    has_upper_half = any(not high and _naming([low]) for high, low in pairs)
    upper = rows[top - 1] if has_upper_half and not _is_units(rows[top - 1]) else []
    names, labels = [], []
    for i in range(max(map(len, block))):
        cells = [" ".join(row[i].lstrip("#").split()) for row in block if i < len(row) and row[i]]
        names.append(" ".join([*upper[i : i + 1], *cells[:1]]).strip())
        labels.append(" ".join([names[-1], *(f"[{cell}]" for cell in cells[1:])]))
    if _lacks_name_of_row_number(names, sample[0]):
        names, labels = ["", *names], ["", *labels]
    return names, labels, _title(above[: top - bool(upper)])


def _title(rows: list[Row]) -> str:
    """A row of keys over a row of values is written out as lines of "key: value"."""
    lines = [" ".join(filter(None, row)) for row in rows]
    for keys, values in pairwise(rows):
        if len(keys) == len(values) > 2 and not any(map(is_value, keys)):
            lines[rows.index(keys)] = "\n".join(map("{}: {}".format, keys, values))
    return "\n".join(lines)


def _may_outrun_header(sample: list[Row], names: Row, separator: str) -> bool:
    """Whether rows may have more cells than the header. They may not if commas split numbers."""
    if not names or _commonest(map(filled_width, sample)) <= len(names):
        return True
    if separator != ",":
        return separator != " "
    return any(re.fullmatch(r"-?\d+\.\d+", cell) for row in sample for cell in row[: len(names)])


def _lacks_name_of_row_number(names: Row, data: Row) -> bool:
    is_one_short = len(data) == len(names) + 1 and bool(data[-1])
    return is_one_short and _naming(names[:1]) > 0 and data[0] in ("0", "1") and len(data[1]) > 7


def _is_units(row: Row) -> bool:
    if any(words(cell) == "ghi" for cell in row):
        return False
    cells = [cell for cell in row if cell]
    units = [c for c in cells if _UNIT.fullmatch(words(c)) or c[0] + c[-1] in ("[]", "()")]
    return len(units) >= len(cells) / 2 or any(map(is_only_a_unit, cells))


def _is_remark(row: Row, last: Row, width: int) -> bool:
    is_comment = row[0].startswith("#")
    is_above_names = is_comment and not last[0].startswith("#") and not _is_units(last)
    return row[0] == "TOA5" or is_above_names or (is_comment and filled_width(row) < width)


def _naming(row: Row) -> int:
    """How much a row looks like the names of a station file's columns."""
    pattern = r"\b(time|date|timestamp|year|zeit|datum|[gd][hn]i|global|diffuse|direct)\b"
    return sum(bool(re.search(pattern, words(cell))) for cell in row)


def _spaced_header(line: str, data: Row) -> Row:
    """Splits a header whose columns are separated by spaces.

    Where spaces separate columns, they also split "GHI (W/m²)", and "6/21/24 2:00 PM".
    """
    row, names = split_row(line, " "), list[str]()
    for cell in row[row[0] == "#" :]:
        is_open = names and len(re.findall(r"[(\[]", names[-1])) > len(
            re.findall(r"[)\]]", names[-1])
        )
        if names and (is_open or (cell[:1] in "([" and names[-1][:1] not in "([")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    parts = [i for i, cell in enumerate(data[:5]) if i and _PART_OF_A_TIME.fullmatch(cell)]
    # In an aligned table, single spaces lie within names.
    aligned = re.split(r"\s{2,}", line.strip("# \t"))
    if 0 <= len(data) - len(aligned) <= len(parts) and '"' not in line and len(aligned) > 1:
        names = aligned
    lacking = len(data) - len(names)
    if 0 < lacking <= len(parts):
        for column in parts[-lacking:]:
            names.insert(column, "")
    # Names that contain spaces cannot be matched with their columns.
    return names if len(names) <= len(data) else [" ".join(names)]
