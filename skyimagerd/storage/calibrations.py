"""The station's calibrations: immutable files, and an index of which one serves each period."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AwareDatetime, Field

from skyimagerd.config import Config
from skyimagerd.config.document import read_document
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.records.base import Model
from skyimagerd.records.reading import iso_time
from skyimagerd.storage import checked_yaml

M = TypeVar("M", bound=Model)

# Refits pause for this long after a rollback, or the next one would undo it.
ROLLBACK_HOLD = timedelta(days=7)
_INDEX = "_periods"  # No calibration's id starts with an underscore.


class CalibrationPeriod(Model):
    """A time in which the optics stayed untouched. The first period has no start.

    `adopted` lists the calibrations that have served it; the last of them is in force.
    """

    start: AwareDatetime | None = None
    adopted: tuple[str, ...] = ()
    pinned: bool = False
    held_until: AwareDatetime | None = None


class _Index(Model):
    """The file that lists the periods."""

    format: Literal[1] = 1
    periods: Annotated[tuple[CalibrationPeriod, ...], Field(min_length=1)]


@dataclass(frozen=True, slots=True)
class Timeline:
    """The calibration of each period as it stood at one moment, for a long job to hold on to."""

    changes: tuple[datetime, ...]
    calibrations: tuple[Calibration | None, ...]

    def at(self, time: datetime) -> Calibration | None:
        return self.calibrations[bisect_right(self.changes, time)]


class CalibrationCatalogue:
    """The saved calibrations and their periods. It is safe to share between processes.

    Methods that take `at` act on the period of that time.
    """

    def __init__(self, config: Config) -> None:
        self.folder = config.state_dir / "calibrations"
        self.by_hand = config.calibration

    def current(self) -> Calibration | None:
        """The calibration of the present period. Cheap enough to ask at every capture."""
        return self.timeline().calibrations[-1]

    def for_time(self, time: datetime) -> Calibration | None:
        return self.timeline().at(time)

    def timeline(self) -> Timeline:
        if self.by_hand is not None:
            return Timeline((), (self._written_by_hand(self.by_hand),))
        periods = self.periods()
        changes = tuple(period.start for period in periods if period.start)
        return Timeline(changes, tuple(map(self.in_force, periods)))

    def periods(self) -> list[CalibrationPeriod]:
        index = self._load(_INDEX, _Index)
        return list(index.periods) if index else self._periods_from_files()

    def period(self, at: datetime | None = None) -> CalibrationPeriod:
        periods = self.periods()
        return periods[_position(periods, at)]

    def in_force(self, period: CalibrationPeriod) -> Calibration | None:
        """The period's latest calibration that can still be read."""
        loaded = (self._load(name, Calibration) for name in reversed(period.adopted))
        return next(filter(None, loaded), None)

    def saved(self) -> list[Calibration]:
        """Every calibration on the catalogue, oldest first."""
        names = sorted(path.stem for path in self.folder.glob("[!_.]*.yaml"))
        found = filter(None, (self._load(name, Calibration) for name in names))
        return sorted(found, key=lambda each: each.created.timestamp() if each.created else 0)

    def named(self, name: str) -> Calibration:
        known = name != _INDEX and Path(name).name == name and self._load(name, Calibration)
        if not known:
            raise InputError(
                f"{self.folder}: no calibration is called {name!r}; "
                "`skyimagerd calibrations list` shows them"
            )
        return known

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.yaml"

    def set_aside(self) -> list[Path]:
        """The corrupt files that were moved out of the way, until someone deletes them."""
        return sorted(self.folder.glob("*.corrupt-*"))

    def save(self, calibration: Calibration, at: datetime | None = None) -> Calibration:
        """Puts a calibration in force, and returns it as saved. A pin moves to it."""
        with self._editing() as periods:
            return self._add(calibration, periods, _position(periods, at))

    def save_unless_changed(
        self, calibration: Calibration, seen: CalibrationPeriod
    ) -> Calibration | None:
        """Like `save`, but does nothing if a user has changed the period since it was `seen`."""
        with self._editing() as periods:
            return self._add(calibration, periods, -1) if periods[-1] == seen else None

    def pin(self, name: str | None, at: datetime | None = None) -> None:
        """Keeps the nightly refit from replacing the named calibration, or the one in force."""
        chosen = self.named(name) if name else self.in_force(self.period(at))
        if chosen is None:
            raise InputError(f"{self.folder}: there is no calibration to pin yet")
        name = chosen.id
        with self._editing() as periods:
            place = _position(periods, at)
            others = tuple(each for each in periods[place].adopted if each != name)
            periods[place] = CalibrationPeriod(
                start=periods[place].start, adopted=(*others, name), pinned=True
            )

    def unpin(self, at: datetime | None = None) -> None:
        """Lets the nightly refit work again, after a pin or a rollback."""
        with self._editing() as periods:
            place = _position(periods, at)
            periods[place] = CalibrationPeriod(
                start=periods[place].start, adopted=periods[place].adopted
            )

    def roll_back(self, now: datetime, at: datetime | None = None) -> None:
        """Returns to the period's previous calibration, or undoes a period that has none yet."""
        with self._editing() as periods:
            place = _position(periods, at)
            period = periods[place]
            readable = [name for name in period.adopted if self._load(name, Calibration)]
            if len(readable) > 1:
                change = {"adopted": tuple(readable[:-1]), "held_until": now + ROLLBACK_HOLD}
                periods[place] = period.model_copy(update=change)
            elif not readable and period.start:
                del periods[place]
            else:
                raise InputError(
                    f"{self.folder}: this period has no earlier calibration to return to; "
                    "`skyimagerd calibrations new-period` starts afresh"
                )

    def new_period(self, start: datetime) -> None:
        """Declares that the optics changed at `start`. The new period is uncalibrated at first."""
        with self._editing() as periods:
            place = _position(periods, start)
            old = periods[place]
            if old.start == start:
                raise InputError(f"{self.folder}: a period already starts at {iso_time(start)}")
            unmixed = tuple(name for name in old.adopted if self._fitted_before(name, start))
            if unmixed and not old.pinned:
                periods[place] = old.model_copy(update={"adopted": unmixed})
            periods.insert(place + 1, CalibrationPeriod(start=start))

    def _written_by_hand(self, path: Path) -> Calibration:
        try:
            return _read_by_hand(path, checked_yaml.revision(path))
        except OSError as error:
            raise InputError(f"{path}: the `calibration` file: {error.strerror}") from None

    def _fitted_before(self, name: str, time: datetime) -> bool:
        calibration = self._load(name, Calibration)
        return calibration is not None and all(end <= time for _, end in calibration.fitted)

    def _add(
        self, calibration: Calibration, periods: list[CalibrationPeriod], place: int
    ) -> Calibration:
        period = periods[place]
        names = (calibration.id if n == 1 else f"{calibration.id[:58]}-{n}" for n in count(1))
        # The pattern also finds files that were set aside, whose ids must not be used again.
        name = next(each for each in names if not any(self.folder.glob(f"{each}.yaml*")))
        update = {"format": Calibration().format, "id": name, "valid_from": period.start}
        saved = calibration.model_copy(update=update)
        checked_yaml.write(self.path(name), saved)
        periods[place] = CalibrationPeriod(
            start=period.start, adopted=(*period.adopted, name), pinned=period.pinned
        )
        return saved

    def _periods_from_files(self) -> list[CalibrationPeriod]:
        """Rebuilds the periods from the calibration files, if the index is lost."""
        adopted: dict[datetime | None, list[str]] = {None: []}
        for calibration in self.saved():
            adopted.setdefault(calibration.valid_from, []).append(calibration.id)
        starts = [None, *sorted(filter(None, adopted))]
        return [CalibrationPeriod(start=start, adopted=tuple(adopted[start])) for start in starts]

    def _load(self, name: str, model: type[M]) -> M | None:
        return checked_yaml.read(self.path(name), model)

    @contextmanager
    def _editing(self) -> Iterator[list[CalibrationPeriod]]:
        try:
            with checked_yaml.locked(self.folder):
                periods = self.periods()
                yield periods
                checked_yaml.write(self.path(_INDEX), _Index(periods=tuple(periods)))
        except OSError as error:
            raise InputError(f"{self.folder}: cannot be written: {error.strerror}") from None


def _position(periods: list[CalibrationPeriod], time: datetime | None) -> int:
    changes = [period.start for period in periods if period.start]
    return len(changes) if time is None else bisect_right(changes, time)


def read_calibration(path: Path) -> Calibration:
    """A calibration written by hand. Raises InputError."""
    calibration = read_document(path, Calibration)
    if not set(calibration.parts()) - {"rolloff"}:
        raise InputError(f"{path}: a calibration needs at least one of lens, diffuse and luminance")
    return calibration


@lru_cache(maxsize=4)
def _read_by_hand(path: Path, _revision: object) -> Calibration:
    return read_calibration(path)
