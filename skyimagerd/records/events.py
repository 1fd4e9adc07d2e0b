"""What people did at the station, as they recorded it with `skyimagerd log`."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from skyimagerd.records.base import Model

Text = Annotated[str, Field(max_length=2000)]


class EventKind(StrEnum):
    """The kinds of entry in the log."""

    CLEANING = "cleaning"
    SWAP = "swap"
    RECALIBRATION = "recalibration"
    INVALID = "invalid"


class Event(Model):
    """One entry of the log. An invalid period lasts from `time` up to `end`.

    `instruments` holds `camera`, `pyranometer` or `sensor_<name>`, and is empty for all of them.
    `recorded` is when the entry was made.
    """

    format: Literal[1] = 1
    id: Annotated[str, Field(pattern=r"^[0-9a-f]{8}$")]
    kind: EventKind
    time: AwareDatetime
    end: AwareDatetime | None = None
    instruments: tuple[str, ...] = ()
    who: Text
    why: Text = ""
    recorded: AwareDatetime

    def concerns(self, instrument: str) -> bool:
        return not self.instruments or instrument in self.instruments

    def invalidates(self, instrument: str, time: datetime) -> bool:
        return self.end is not None and self.time <= time < self.end and self.concerns(instrument)

    @model_validator(mode="after")
    def _has_its_times(self) -> Self:
        if (self.kind is EventKind.INVALID) != (self.end is not None):
            raise ValueError("an invalid period has an end, and no other event does")
        if self.end is not None and self.end <= self.time:
            raise ValueError("the period ends before it starts")
        return self
