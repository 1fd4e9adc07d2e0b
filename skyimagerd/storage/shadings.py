"""Shadings of the pyranometer, each with its pictures' observations, in a small file.

They cost a visit to the roof, so they outlast the store's retention and are never thinned.
"""

from base64 import b64encode
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal

import structlog
from pydantic import Base64Bytes, NonNegativeFloat

from skyimagerd.atomic import write_whole
from skyimagerd.errors import InputError
from skyimagerd.records import Reference, Sample
from skyimagerd.records.base import Model
from skyimagerd.storage import codec

log = structlog.get_logger()

# Only this many of the newest are used, since they best describe the dome as it is now.
_MOST_USED = 30


class _ShadedPicture(Model):
    """One picture of a shading, with the GHI and DHI at its time."""

    ghi: NonNegativeFloat
    dhi: NonNegativeFloat
    observation: Base64Bytes


class _Shading(Model):
    """The file of one shading."""

    format: Literal[1] = 1
    pictures: tuple[_ShadedPicture, ...]


def shading_files(state_dir: Path) -> list[Path]:
    """The files of the shadings, oldest first."""
    return sorted((state_dir / "shadings").glob("[0-9]*.json"))


def save_shading(state_dir: Path, samples: Sequence[Sample]) -> None:
    """Saves one shading. Each sample's reference has a GHI and a DHI. Raises InputError."""
    pictures = tuple(
        _ShadedPicture(ghi=values.ghi, dhi=values.dhi, observation=b64encode(codec.encode(seen)))
        for seen, values in samples
        if values and values.ghi is not None and values.dhi is not None
    )
    path = state_dir / "shadings" / f"{samples[-1].observation.time:%Y%m%dT%H%M%SZ}.json"
    try:
        path.parent.mkdir(exist_ok=True)
        write_whole(path, _Shading(pictures=pictures).model_dump_json(indent=1).encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def shaded_samples(state_dir: Path, start: datetime | None, end: datetime | None) -> list[Sample]:
    """The samples of the newest shadings in a range of time. A damaged file is skipped."""
    found: list[list[Sample]] = []
    for path in reversed(shading_files(state_dir)):
        try:
            samples = [
                Sample(
                    codec.decode(each.observation), Reference(each.ghi, None, each.dhi, shaded=True)
                )
                for each in _Shading.model_validate_json(path.read_bytes()).pictures
            ]
        except (OSError, ValueError, InputError) as error:
            log.warning("skipped a shading that cannot be read", file=path, cause=error)
            continue
        times = [each.observation.time for each in samples]
        if times and (not start or start <= times[0]) and (not end or times[-1] < end):
            found.append(samples)
        if len(found) == _MOST_USED:
            break
    return [sample for samples in reversed(found) for sample in samples]
