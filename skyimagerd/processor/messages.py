"""Findings in words, for the health document and the log."""

from datetime import UTC, datetime

import structlog

from skyimagerd.config import Config
from skyimagerd.processor.findings import Code, Finding, Findings, Input
from skyimagerd.records.calibration import CameraKind
from skyimagerd.records.reading import iso_time

log = structlog.get_logger()

_NEW_PERIOD = "run `skyimagerd calibrations new-period`"
_OTHER_CAMERA = (
    "The pictures are {0}, and the calibration is for {1}: set the camera's resolution and format "
    f"back, or {_NEW_PERIOD}"
)
_MOVED = (
    "The calibration was fitted {0:.0f} km away, at latitude {1:g} and longitude {2:g}: mend a "
    f"wrong sign in `station`, or if the station has moved, {_NEW_PERIOD}"
)
_REFIT = "run `skyimagerd calibrate --start {1}`"
_CAUSES = {
    Code.BLANK: (
        "it is blank; is the lens covered, or is it night there (check the clock and the "
        "longitude)?"
    ),
    Code.REPEATED: "it is the same as an earlier one; restart the camera, or what fetches from it",
    Code.NO_CIRCLE: "it has no image circle; does the camera show a test card or a menu?",
    Code.CIRCLE_MOVED: f"the image circle has moved; put the camera back, or {_NEW_PERIOD}",
    Code.SKYLINE_MOVED: f"the skyline has moved; put the camera back, or {_NEW_PERIOD}",
    Code.COVERED: "part of the sky is covered; clean the dome",
    Code.SUN_MISPLACED: (
        "the sun is not where it belongs; check the clock, its zone and the longitude, and if the "
        f"camera has turned, put it back or {_NEW_PERIOD}"
    ),
    Code.COLOUR_LOST: "it has no colour; is the camera in its night mode?",
    Code.OVEREXPOSED: "Too much of the sky is saturated or hidden for DHI: shorten the exposure",
    Code.OTHER_KIND: _OTHER_CAMERA,
    Code.OTHER_SIZE: _OTHER_CAMERA,
    Code.MOVED: _MOVED,
    Code.MOVED_SINCE_FIRST_USE: (
        f"{_MOVED}. If it was fitted here, stop the daemon and delete screening.json"
    ),
    Code.LIGHT_AT_NIGHT: (
        "it reads {0:.0f} W/m² while the sun should be down; check the clock and the sign of the "
        "longitude"
    ),
    Code.IMPOSSIBLE: (
        "it reads {0:.0f} W/m², which is impossible; check its model and scale, the clock and the "
        "longitude"
    ),
    Code.DARK_BY_DAY: (
        "it reads {0:.0f} W/m² by day; is it covered or unplugged, or is the clock or the "
        "longitude wrong?"
    ),
    Code.STUCK: "it is stuck at {0:.2f} W/m²; restart it, or its gateway",
    Code.RARE: "It reads {0:.0f} W/m², which is all but impossible: check its sensitivity",
    Code.CAMERA_BLAMED: (
        "The camera is doubted: it reads {0} than the pyranometer, and the evidence is against "
        "it. Clean the dome. If that does not help, its calibration has drifted: " + _REFIT
    ),
    Code.PYRANOMETER_BLAMED: (
        "The pyranometer is doubted: it reads {0} than the camera, and the evidence is against "
        "it. Clean and level it, see that it is not shaded, and check its sensitivity"
    ),
    Code.UNDECIDED: (
        "The camera reads {0} than the pyranometer, and nothing shows yet which is right. Look for "
        "dirt, dew or shade on the one that reads lower, clean and level both, and check the "
        "pyranometer's sensitivity. If it lasts and the pyranometer is sound, " + _REFIT
    ),
    Code.CAMERA_SOILED: "Clean the camera's dome: it loses {0:.1%} of the light",
    Code.PYRANOMETER_SOILED: "Clean the pyranometer's dome: it loses {0:.1%} of the light",
    Code.IMPOSSIBLE_TEMPERATURE: "it reads {0:.0f} °C, which is impossible; check its wiring",
    Code.TRACKER_STALLED: (
        "It sees no beam under a bright sky: check that its sun tracker runs and points at the sun"
    ),
    Code.SENSOR_BLAMED: (
        "It reads {0} than the other instruments, and the evidence is against it. Clean and level "
        "it, see that it is not shaded, and check its sensitivity"
    ),
    Code.SENSOR_UNDECIDED: (
        "It reads {0} than the other instruments, and nothing shows yet which is right. Look for "
        "dirt, dew or shade on the one that reads lower"
    ),
    Code.SENSOR_SOILED: (
        "It reads {0:.1%} low. Clean it; if that does not help, check its calibration"
    ),
}
_OF_A_DIFFERENCE = {Code.SENSOR_BLAMED, Code.SENSOR_UNDECIDED}
_WHOLE_SENTENCES = {Code.TRACKER_STALLED, Code.SENSOR_SOILED, *_OF_A_DIFFERENCE}
_OPENINGS = {
    ("camera", Input.PICTURE): "No usable picture: ",
    ("pyranometer", Input.REFERENCE): "Its value is not used: ",
}


def cause(finding: Finding) -> str:
    """What was found and what to do, with no opening words and no full stop."""
    values = finding.values
    if finding.effect.part == "agreement" or finding.code in _OF_A_DIFFERENCE:
        ratio, since = values
        values = (f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}", spelled(since))
    values = tuple(_camera(each) if isinstance(each, CameraKind) else each for each in values)
    return _CAUSES[finding.code].format(*values).replace("%", " %")


def message(finding: Finding) -> str:
    """The sentence for a finding that a part of the health document reports."""
    part, _, rejects = finding.effect
    opening = _OPENINGS.get((part, rejects), "") if part and rejects else ""
    if finding.sensor and finding.code not in _WHOLE_SENTENCES:
        opening = _OPENINGS["pyranometer", Input.REFERENCE]
    text = opening + cause(finding)
    return text if text.endswith("?") else f"{text}."


def spelled(unix_time: float) -> str:
    return iso_time(datetime.fromtimestamp(int(unix_time), UTC))


def _camera(camera: CameraKind) -> str:
    exposure = "" if camera.exposure_known else " with no exposure time"
    curve = f" through tone curve {camera.tone}" if camera.tone else ""
    return f"{camera.kind} {camera.size[0]} × {camera.size[1]}{exposure}{curve}"


class FaultLog:
    """Logs when a part's fault begins and ends, and not at every reading in between."""

    def __init__(self) -> None:
        self._parts: set[str] = set()

    def note(self, time: datetime, findings: Findings) -> bool:
        """Logs the changes in the faults, and returns whether there were any."""
        by_part = {each.effect.part: each for each in reversed(findings) if each.effect.part}
        before, self._parts = self._parts, set(by_part)
        for part in sorted(self._parts - before):
            log.warning(f"{part}: {message(by_part[part])}", time=iso_time(time))
        for part in sorted(before - self._parts):
            log.info(f"{part}: screening finds no fault any more", time=iso_time(time))
        return before != self._parts


def zone_advice(config: Config) -> str:
    """Advice on the time zone, for pictures whose times put the sun below the horizon."""
    files, hours = config.files, round(config.station.longitude / 15)
    key = "pictures_timezone" if files.pictures_timezone else "timezone"
    return (
        f"check files.{key} and station.longitude: times with no zone were read as"
        f' {files.pictures_zone}, and clocks at this longitude are usually near "{hours:+03d}:00"'
    )
