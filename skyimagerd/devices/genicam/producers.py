"""Which GenTL producer is used."""

import os
import sys
from pathlib import Path

from skyimagerd.errors import DeviceError

# The producer that deploy/gentl/build.sh makes, under the Python environment or /usr/local.
BUILT_IN = Path("lib/skyimagerd/aravis.cti")
_PREFIXES = (sys.prefix, "/usr/local")


def find_producers(cti: Path | None) -> list[Path]:
    """The producers to try: `camera.cti`, else those that the environment names, else ours."""
    if cti is not None:
        if not cti.is_file():
            raise DeviceError(f"{cti}: no such file; leave camera.cti out for our own producer")
        return [cti]
    folders = filter(None, os.environ.get("GENICAM_GENTL64_PATH", "").split(os.pathsep))
    named = sorted(path for folder in folders for path in Path(folder).glob("*.cti"))
    ours = [path for prefix in _PREFIXES if (path := prefix / BUILT_IN).is_file()]
    if found := [path for path in named if not is_balluffs(path)] or ours[:1] or named:
        return found
    raise DeviceError(
        f"there is no GenTL producer: run `deploy/gentl/build.sh {sys.prefix / BUILT_IN}`, "
        "or set camera.cti to the camera maker's"
    )


def is_balluffs(producer: Path) -> bool:
    """Whether this is Balluff's producer.

    Balluff's is the last resort: after 20 s it writes over the frames of others' cameras.
    """
    return producer.name == "mvGenTLProducer.cti"


def licence_warning(producers: list[Path], vendor: str) -> str | None:
    is_their_camera = any(name in vendor.lower() for name in ("balluff", "matrix vision"))
    if is_their_camera or not any(map(is_balluffs, producers)):
        return None
    return (
        "Without a licence, Balluff's producer spoils other makers' frames after 20 s: "
        "use the one that deploy/gentl/build.sh makes"
    )
