"""The command's side of a shading: what to tell the person at the pyranometer."""

import time
from collections.abc import Iterator
from pathlib import Path

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.physics.sun import sun_at
from skyimagerd.service.lock import is_running
from skyimagerd.service.shade.channel import ShadingProgress, read_progress, requesting
from skyimagerd.service.shade.session import Stage
from skyimagerd.storage.shadings import shading_files

_POLL_S, _SILENCE_S = 0.1, 20.0
_LOWEST_SUN_DEG = 10.0
_ADVISED = 3
_INSTRUCTIONS = {
    Stage.WATCHING: "Leave the pyranometer in the sun for a moment.",
    Stage.WAITING: (
        "GHI is {ghi:.0f} W/m². Now shade the pyranometer: hold a disc of about 6 cm on a thin "
        "rod, 70 cm towards the sun, so that its shadow covers the whole dome. Keep low, and "
        "keep the shadow off the camera."
    ),
    Stage.HOLDING: "The reading is falling. Hold still until it has settled, in a minute or two.",
    Stage.LIFTING: "It has settled at {dhi:.1f} W/m². Take the disc away.",
}


def guide(config: Config) -> Iterator[str]:
    """Each instruction as it falls due, then the result. Raises InputError if none is stored."""
    if config.pyranometer is None or config.camera is None:
        raise InputError("shading needs a station with both `camera` and `pyranometer`")
    if not is_running(config.state_dir):
        raise InputError(f"skyimagerd is not running on {config.state_dir}; start it first")
    told = None
    with requesting(config.state_dir) as token:
        for progress in _reports(config.state_dir, token):
            if sun_at(config.station, progress.time).elevation < _LOWEST_SUN_DEG:
                raise InputError(f"nothing was stored: the sun must be {_LOWEST_SUN_DEG:.0f}° high")
            if progress.stage == Stage.FAILED:
                raise InputError(f"nothing was stored: {progress.remark}")
            if progress.stage == Stage.MEASURED:
                break
            if progress.stage != told:
                told = Stage(progress.stage)
                remark = progress.remark * (told is Stage.WAITING)
                yield f"{remark} {_INSTRUCTIONS[told].format(**progress._asdict())}".strip()
    yield f"Stored: DHI {progress.dhi:.1f} W/m² under a GHI of {progress.ghi:.0f} W/m²."
    count = len(shading_files(config.state_dir))
    if count < _ADVISED:
        yield f"That makes {count}. Take {_ADVISED} or more, some hours apart."
    yield "The next refit uses it, and so does `skyimagerd calibrate`."


def _reports(state_dir: Path, token: str) -> Iterator[ShadingProgress]:
    """Each new report of the daemon's."""
    last, heard = None, time.monotonic()
    while time.monotonic() - heard < _SILENCE_S:
        if (progress := read_progress(state_dir, token)) not in (None, last):
            assert progress
            last, heard = progress, time.monotonic()
            yield progress
        time.sleep(_POLL_S)
    raise InputError(
        "nothing was stored: the daemon reports no GHI from the pyranometer, or is still following "
        "an earlier shading; see `skyimagerd status`"
    )
