"""Which readings count towards each quantity, and why the others do not."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from skyimagerd.config import Config
from skyimagerd.physics.arrays import Array
from skyimagerd.records import Flag
from skyimagerd.records.events import Event
from skyimagerd.storage.store.schema import flag_bits


class Use(IntEnum):
    """What becomes of a reading's value. Only the first two are summed, and the rest are filled."""

    MEASURED = 0
    MODELLED = 1
    NO_READING = 2
    NO_VALUE = 3
    INVALID = 4
    DISAGREEMENT = 5
    LOW_SUN = 6
    OUT_OF_RANGE = 7


EXCLUSIONS = {
    Use.NO_READING: "The station made no reading.",
    Use.NO_VALUE: "No instrument gave a believable value.",
    Use.INVALID: "The log declares the period invalid.",
    Use.DISAGREEMENT: "The instruments differed and nothing showed which was right, or a rough "
    "estimate stood in for them.",
    Use.LOW_SUN: "The sun was too low for the camera's DNI.",
    Use.OUT_OF_RANGE: "The value was extremely rare, or outside what was calibrated.",
}


def uses(rows: pd.DataFrame, name: str, config: Config, events: Sequence[Event]) -> Array:
    """The `Use` of each row's value of one quantity, such as `ghi` or `gti_south`."""
    flags = rows["flags"].fillna(0).to_numpy(int) if "flags" in rows else np.zeros(len(rows), int)

    def has(*wanted: Flag) -> Array:
        return np.asarray(flags & flag_bits(wanted) > 0)

    def is_good(column: str, otherwise: bool) -> Array:
        return rows[column].to_numpy() == 1 if column in rows else np.full(len(rows), otherwise)

    own = [s.key for s in config.sensors if s.measures == "gti" and f"gti_{s.plane}" == name]
    has_sensor = np.any([is_good(f"{key}_quality", False) for key in own], axis=0)
    is_suspect = ~(is_good("quality", True) | has_sensor)
    # An invalid sensor affects this quantity only if it was used to compute it.
    kinds = ("ghi", "dni", "dhi", "reflected") if name.startswith("gti_") else ("ghi", "dni", "dhi")
    behind = {*own, *(each.key for each in config.sensors if each.measures in kinds)}
    known, times = {each.key for each in config.sensors}, rows.index.to_numpy()
    # Without `sensors`, the readings may be from a folder's camera and a file's pyranometer.
    has_camera = config.camera or rows.filter(["camera_soiling_ratio"]).notna().any(axis=None)
    present = {"camera": has_camera, "pyranometer": config.pyranometer}
    others = {name for name, is_there in present.items() if is_there or not config.sensors}
    is_invalid = np.zeros(len(rows), bool)
    for event in events:
        if event.end and len(rows) and times[0] < event.end.timestamp():
            during = (event.time.timestamp() <= times) & (times < event.end.timestamp())
            if not event.instruments:
                is_invalid |= during
            for key in event.instruments:
                if key in behind or (key not in known and f"{key}_quality" in rows):
                    is_invalid |= during & is_good(f"{key}_quality", True)
                elif key in others:  # The daemon or `recompute` may have left it out already.
                    fault = Flag.CAMERA_FAULT if key == "camera" else Flag.REFERENCE_FAULT
                    is_invalid |= during & ~has(fault)
    is_absent = ~np.isfinite(rows[name].to_numpy()) if name in rows else np.ones(len(rows), bool)
    is_split = name not in ("ghi", "reference_ghi")
    cases = {
        Use.INVALID: is_invalid | (is_absent & has(Flag.INVALIDATED)),
        Use.NO_VALUE: is_absent,
        Use.OUT_OF_RANGE: is_suspect & has(Flag.RARE, Flag.EXTRAPOLATED),
        Use.LOW_SUN: is_suspect & has(Flag.LOW_SUN) & ~has(Flag.INCONSISTENT, Flag.DISAGREEMENT),
        Use.DISAGREEMENT: is_suspect,
        Use.MODELLED: is_split & has(Flag.SEPARATED) & ~has_sensor,
    }
    return np.select(list(cases.values()), list(cases), Use.MEASURED)
