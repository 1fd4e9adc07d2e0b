"""The intervals over which an export averages, and how their rows are stamped."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from skyimagerd.records.reading import iso_time
from skyimagerd.storage.store.schema import key_of, time_of


@dataclass(frozen=True)
class Intervals:
    """Numbered intervals of one `length`, from `origin` or from a midnight. Times are store keys.

    In a `zone`, those over an hour long follow its clock, so a day may have 23 or 25 hours.
    """

    length: timedelta
    origin: datetime | None = None
    zone: tzinfo | None = None
    stamps_end: bool = False

    def number_of(self, key: int) -> int:
        return (time_of(key).astimezone(self._clock) - self._origin) // self.length

    def start_of(self, number: int) -> int:
        return key_of((self._origin + number * self.length).astimezone(UTC))

    def stamp(self, number: int) -> str:
        return stamp_in(self.zone, time_of(self.start_of(number + self.stamps_end)))

    @property
    def _clock(self) -> tzinfo:
        """A time on the zone's wall clock, on which Python counts between two times of one zone."""
        return self.zone if self.zone and self.length > timedelta(hours=1) else UTC

    @property
    def _origin(self) -> datetime:
        if self.origin is None and self.zone:
            return datetime(2020, 1, 1, tzinfo=self.zone).astimezone(self._clock)
        return (self.origin or time_of(0)).astimezone(self._clock)


def stamp_in(zone: tzinfo | None, time: datetime) -> str:
    """ISO 8601, with the zone's offset, or in UTC if there is no zone."""
    if zone is None:
        return iso_time(time)
    return time.astimezone(zone).isoformat(
        timespec="milliseconds" if time.microsecond else "seconds"
    )
