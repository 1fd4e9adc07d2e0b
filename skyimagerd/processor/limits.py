"""Limits on what the methods give."""

from skyimagerd.methods.protocol import Result
from skyimagerd.physics import quality
from skyimagerd.physics.sun import Sun
from skyimagerd.records import Flag

_COMPONENTS: tuple[quality.Component, ...] = ("ghi", "dni", "dhi")


def within_limits(result: Result, sun: Sun) -> Result:
    """The result with its BSRN limit flags, or nothing if a value is physically impossible."""
    sky = (float(sun.extraterrestrial), float(sun.direction[2]))
    known = [(c, v) for c in _COMPONENTS if (v := getattr(result.values, c)) is not None]
    # A negative GHI is a thermopile's offset, which the sensor's own screening has checked.
    known = [(c, max(v, 0.0) if c == "ghi" else v) for c, v in known]
    if not all(quality.is_possible(component, value, *sky) for component, value in known):
        return Result(flags=result.flags | {Flag.IMPOSSIBLE})
    if not all(quality.is_usual(component, value, *sky) for component, value in known):
        return result._replace(flags=result.flags | {Flag.RARE})
    return result
