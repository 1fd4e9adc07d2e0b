"""What to tell a user whose pictures' times do not suit the sun's track."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from skyimagerd.physics.arrays import Array


def without_daylight_saving(times: Array, zone: tzinfo) -> Iterator[tuple[timedelta, Array]]:
    """Each offset that `zone` has among the Unix `times`, if it has several.

    With each comes how many seconds ahead the times are, if the clock kept that offset all year.
    """
    offsets = np.array([_offset(time, zone).total_seconds() for time in times.tolist()])
    kept = np.unique(offsets)
    for offset in kept.tolist() if len(kept) > 1 else ():
        yield timedelta(seconds=offset), offset - offsets


def fixed_offset_advice(offset: timedelta, zone: tzinfo) -> str:
    return (
        f"the sun's track suggests that the camera's clock stays at {timezone(offset)} all year,"
        f" while {zone} changes between summer and winter time: try"
        f' files.pictures_timezone: "{_spelled(offset)}"'
    )


def wrong_clock_advice(error_s: float, time: float, zone: tzinfo) -> str:
    """Advice on which time zone to set.

    For times round the Unix `time` that were read in `zone`, and seem `error_s` ahead.
    """
    better = _offset(time, zone) + timedelta(seconds=error_s)
    better = (better + timedelta(hours=11)) % timedelta(days=1) - timedelta(hours=11)
    return (
        "the sun's track suggests a wrong time zone or clock: the pictures' times seem"
        f" {abs(error_s) / 3600:g} h {'ahead' if error_s > 0 else 'behind'} (if they were read as"
        f' {zone}, try files.timezone: "{_spelled(better)}"). Check station.longitude too; if the'
        " camera really leans that far, give lens.tilt_deg and lens.tilt_azimuth_deg"
    )


def _offset(time: float, zone: tzinfo) -> timedelta:
    return datetime.fromtimestamp(time, UTC).astimezone(zone).utcoffset() or timedelta()


def _spelled(offset: timedelta) -> str:
    minutes = round(abs(offset.total_seconds()) / 60)
    return f"{'-' if offset < timedelta() else '+'}{minutes // 60:02d}:{minutes % 60:02d}"
