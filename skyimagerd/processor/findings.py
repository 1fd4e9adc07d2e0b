"""What screening and reconciling find, as codes and numbers. `messages` puts them into words."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import Any, NamedTuple

from skyimagerd.records import Flag


class Input(Enum):
    """An input that a finding can reject."""

    PICTURE = auto()
    CALIBRATION = auto()
    STRIPE = auto()
    REFERENCE = auto()


class Effect(NamedTuple):
    """What a finding does to a reading.

    `part` is the part of the health document that reports it, if any.
    """

    part: str | None
    flags: tuple[Flag, ...] = ()
    rejects: Input | None = None


class Code(Enum):
    """The kinds of finding."""

    BLANK = auto()
    REPEATED = auto()
    NO_CIRCLE = auto()
    CIRCLE_MOVED = auto()
    SKYLINE_MOVED = auto()
    COVERED = auto()
    SUN_MISPLACED = auto()
    COLOUR_LOST = auto()
    NEVER_IN_COLOUR = auto()
    OVEREXPOSED = auto()
    NO_NORTH = auto()
    HOT_COLUMN = auto()
    OTHER_KIND = auto()
    OTHER_SIZE = auto()
    MOVED = auto()
    MOVED_SINCE_FIRST_USE = auto()
    LIGHT_AT_NIGHT = auto()
    IMPOSSIBLE = auto()
    DARK_BY_DAY = auto()
    STUCK = auto()
    RARE = auto()
    CAMERA_BLAMED = auto()
    PYRANOMETER_BLAMED = auto()
    UNDECIDED = auto()
    CAMERA_SOILED = auto()
    PYRANOMETER_SOILED = auto()
    IMPOSSIBLE_TEMPERATURE = auto()
    TRACKER_STALLED = auto()
    SENSOR_BLAMED = auto()
    SENSOR_UNDECIDED = auto()
    SENSOR_SOILED = auto()


_BAD_PICTURE = Effect("camera", (Flag.CAMERA_FAULT,), Input.PICTURE)
_BAD_REFERENCE = Effect("pyranometer", (Flag.REFERENCE_FAULT,), Input.REFERENCE)
_BAD_CALIBRATION = Effect("calibration", (Flag.UNCALIBRATED,), Input.CALIBRATION)
_EFFECTS = {
    Code.BLANK: _BAD_PICTURE,
    Code.REPEATED: _BAD_PICTURE,
    Code.NO_CIRCLE: _BAD_PICTURE,
    Code.CIRCLE_MOVED: _BAD_PICTURE,
    Code.SKYLINE_MOVED: _BAD_PICTURE,
    Code.COVERED: _BAD_PICTURE,
    Code.SUN_MISPLACED: _BAD_PICTURE._replace(flags=(Flag.CAMERA_FAULT, Flag.SUN_MISPLACED)),
    Code.COLOUR_LOST: _BAD_PICTURE._replace(flags=(Flag.CAMERA_FAULT, Flag.MONOCHROME)),
    Code.NEVER_IN_COLOUR: Effect(None, (Flag.MONOCHROME,)),
    Code.OVEREXPOSED: Effect("camera", (Flag.OVEREXPOSED,)),
    Code.NO_NORTH: Effect(None, (Flag.UNCALIBRATED,)),
    Code.HOT_COLUMN: Effect(None, (Flag.STRIPE_UNUSABLE,), Input.STRIPE),
    Code.OTHER_KIND: Effect("calibration"),
    Code.OTHER_SIZE: _BAD_PICTURE._replace(part="calibration"),
    Code.MOVED: _BAD_CALIBRATION,
    Code.MOVED_SINCE_FIRST_USE: _BAD_CALIBRATION,
    Code.LIGHT_AT_NIGHT: _BAD_REFERENCE,
    Code.IMPOSSIBLE: _BAD_REFERENCE,
    Code.DARK_BY_DAY: _BAD_REFERENCE,
    Code.STUCK: _BAD_REFERENCE,
    Code.RARE: Effect("pyranometer", (Flag.REFERENCE_SUSPECT,)),
    # These findings outlast a reading. They set no flags here, since those depend on what it uses.
    Code.CAMERA_BLAMED: Effect("agreement"),
    Code.PYRANOMETER_BLAMED: Effect("agreement"),
    Code.UNDECIDED: Effect("agreement"),
    Code.CAMERA_SOILED: Effect("soiling"),
    Code.PYRANOMETER_SOILED: Effect("soiling"),
}


class Finding(NamedTuple):
    """One thing that screening or reconciling has found.

    `values` are the numbers that its message shows. `sensor` is the key of one of `sensors`.
    """

    code: Code
    values: tuple[Any, ...] = ()
    sensor: str | None = None

    @property
    def effect(self) -> Effect:
        return Effect(self.sensor) if self.sensor else _EFFECTS[self.code]


Findings = tuple[Finding, ...]


def rejected(findings: Iterable[Finding]) -> frozenset[Input]:
    return frozenset(each.effect.rejects for each in findings if each.effect.rejects)


def flags_of(findings: Iterable[Finding]) -> frozenset[Flag]:
    return frozenset(flag for each in findings for flag in each.effect.flags)
