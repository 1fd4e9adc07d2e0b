"""The fixed formats of BSRN, SURFRAD, SOLRAD, USCRN and SRML, through pvlib."""

import io
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import structlog

from skyimagerd.config.files import FilesConfig, Stamp
from skyimagerd.errors import InputError
from skyimagerd.formats.stations.merging import StationRows
from skyimagerd.formats.stations.messages import option
from skyimagerd.formats.stations.numbers import believable
from skyimagerd.formats.stations.scanning import Span
from skyimagerd.formats.stations.series import COMPONENTS

_PLACE = r"^.*\n *-?[\d.]+ +-?[\d.]+ +-?[\d.]+ +"
_MAX_CHARACTERS = 100 * 2**20
_HOUR = timedelta(hours=1)
# SRML's stations keep local standard time, which pvlib takes for Pacific.
_SRML_OFFSETS, _PACIFIC = (-8 * _HOUR, -7 * _HOUR, -6 * _HOUR), -8 * _HOUR

log = structlog.get_logger()


class NetworkFormat(NamedTuple):
    """The file format of one network of stations.

    `start` matches where one of its files begins. Without `has_header`, any row does.
    """

    name: str
    start: str
    stamp: Stamp
    read: Callable[[Any, str], pd.DataFrame]
    has_header: bool = True


def find_network(text: str) -> NetworkFormat | None:
    head = text[:2000].lstrip("\n")
    return next((each for each in _NETWORKS if re.match(each.start, head)), None)


def read_network(
    network: NetworkFormat, name: str, texts: Iterable[str], files: FilesConfig, span: Span | None
) -> Iterator[StationRows]:
    """A part for each of the files that were joined. Raises InputError."""
    from pvlib import iotools

    shift = _shift_to_configured_zone(name, files) if network.name == "SRML" else timedelta()
    for text in _files(network, name, texts):
        if span and _is_month_outside(text, span):
            continue
        try:
            frame = network.read(iotools, text)
            frame = frame[frame.index.notna() & ~frame.index.duplicated()].tz_convert("UTC")
            columns = _instruments(frame, name, files)
            values = {c: believable(_unflagged(frame, own, network)) for c, own in columns.items()}
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, NameError) as error:
            cause = str(error).partition("\n")[0][:100]
            raise InputError(
                f"{name}: a {network.name} file that is damaged or cut short: {cause}"
            ) from None
        index = (frame.index + shift).as_unit("us").rename("time")
        yield StationRows(
            name, pd.DataFrame(values, index).sort_index(), files.stamp or network.stamp
        )


def _shift_to_configured_zone(name: str, files: FilesConfig) -> timedelta:
    """What to add to pvlib's times of an SRML file. A zone that no station has is not used."""
    seasons = (datetime(2020, month, 1, tzinfo=files.zone) for month in (1, 7))
    offset = min(each.replace(tzinfo=UTC) - each for each in seasons)
    if offset in _SRML_OFFSETS:
        return _PACIFIC - offset
    if "timezone" in files.model_fields_set:
        log.warning(f"{name}: no SRML station is in files.timezone, so this is read in UTC-8")
    return timedelta()


def _files(network: NetworkFormat, name: str, texts: Iterable[str]) -> Iterator[str]:
    if not network.has_header:
        yield from texts
        return
    pending = ""
    for text in texts:
        pending = (pending + text).lstrip("\n")
        starts = [match.start() for match in re.finditer(network.start, pending, re.MULTILINE)]
        yield from (pending[start:end] for start, end in pairwise(starts))
        pending = pending[max(starts, default=0) :]
        if len(pending) > _MAX_CHARACTERS:
            raise InputError(f"{name}: far longer than a {network.name} file can be")
    yield pending


def _is_month_outside(text: str, span: Span) -> bool:
    """Whether a monthly file lies outside the wanted times, and can be skipped.

    pvlib takes a second or two for each month of BSRN.
    """
    match = re.match(r"\*[UC]0001.*\n *\d+ +(1[0-2]|0?[1-9]) +((?:19|20)\d\d)", text)
    first = pd.Timestamp(f"{match[2]}-{match[1]}-01", tz="UTC").timestamp() if match else None
    return first is not None and not span[0] - 31 * 86_400 < first < span[1]


def _instruments(frame: pd.DataFrame, name: str, files: FilesConfig) -> dict[str, str]:
    """The columns of one component. SRML numbers its instruments, as in ghi_0 and ghi_2."""
    columns = {}
    for component in COMPONENTS:
        given = (getattr(files, f"{component}_column") or "").lower()
        found = [own for own in frame if re.fullmatch(rf"{component}(_\d)?", own)]
        found = [given] if given in found else [] if given == "none" else found
        if len(found) > 1:
            cause = f"several instruments give {component.upper()}: {', '.join(found)}"
            raise InputError(f"{name}: {cause}; choose one with {option(f'{component}_column')}")
        if found:
            columns[component] = found[0]
    return columns


def _unflagged(frame: pd.DataFrame, column: str, network: NetworkFormat) -> Any:
    values = frame[column].astype(float)
    # NOAA marks good values with 0. SRML's flags say how a value was processed.
    if f"{column}_flag" in frame and network.name != "SRML":
        values = values.where(frame[f"{column}_flag"] == 0)
    return values.to_numpy(copy=True)


def _whole_lines(text: str) -> io.StringIO:
    """The text without an unfinished last line, which may stop in the middle of a number."""
    return io.StringIO(text[: text.rfind("\n") + 1])


def _by_name(read: Callable[[Path], Any], text: str) -> pd.DataFrame:
    # pvlib takes only a file name, and would download one that starts with "ftp" or "http".
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "station.dat")
        copy.write_text(text, encoding="ascii", errors="replace")
        return read(copy)[0]


_NETWORKS = (
    NetworkFormat(
        "BSRN", r"^\*[UC]0001", "start", lambda pv, text: pv.read_bsrn(_whole_lines(text))[0]
    ),
    NetworkFormat(
        "SURFRAD", _PLACE + r"m +version +\d", "end", lambda pv, t: _by_name(pv.read_surfrad, t)
    ),
    NetworkFormat(
        "SOLRAD", _PLACE + r"-?\d+ +version +\d", "end", lambda pv, t: _by_name(pv.read_solrad, t)
    ),
    NetworkFormat(
        "USCRN",
        r"^\d{5} \d{8} \d{4} \d{8} \d{4}(?: +\S+){18} *\n",
        "end",
        lambda pv, text: pv.read_crn(_whole_lines(text)),
        has_header=False,
    ),
    NetworkFormat(
        "SRML",
        r"^\d{4,5}\t(?:19|20)\d\d(?:\t\d{4}\t0)+\s*\n",
        "start",
        lambda pv, text: pv.read_srml(_whole_lines(text)),
    ),
)
