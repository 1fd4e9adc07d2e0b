"""Finds the capture that a path refers to."""

import glob
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from skyimagerd.batch.inputs import Inputs
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures import CaptureFiles, find_captures
from skyimagerd.physics.sun import sun_at

_UNDATED = datetime(2000, 1, 1, tzinfo=UTC)


def with_folder(inputs: Inputs, path: Path) -> Inputs:
    """The inputs with the captures under `path` already found, if that is a folder."""
    if not path.is_dir():
        return inputs
    found = find_captures(path.absolute(), inputs.config.files)
    return replace(inputs, folder=path.absolute(), found=found)


def choose_capture(path: Path, inputs: Inputs, near: datetime | None) -> tuple[CaptureFiles, bool]:
    """The capture, and whether its time is known.

    A file stands for the capture that it is part of. A folder stands for its capture nearest to
    `near`, else for the one with the highest sun. Files that tell no time are one capture.
    """
    path, config = path.absolute(), inputs.config
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if path.is_file():
        return _capture_of(path, inputs)
    try:
        captures = replace(inputs, folder=path).captures()
    except InputError:
        files = sorted(each for each in path.iterdir() if each.is_file() and each.name[0] != ".")
        if not 0 < len(files) <= 16:
            raise
        return CaptureFiles(_UNDATED, tuple(map(str, files))), False
    times = np.array([each.time.timestamp() for each in captures])
    merit = -np.abs(times - near.timestamp()) if near else sun_at(config.station, times).elevation
    return captures[int(np.argmax(merit))], True


def _capture_of(path: Path, inputs: Inputs) -> tuple[CaptureFiles, bool]:
    # The user named this file, so it is used even if it is unlike the others in its folder.
    for pattern in (None, glob.escape(path.name)):
        files = inputs.config.files.model_copy(update={"pictures": pattern})
        for capture in find_captures(path.parent, files).captures:
            if path in capture.paths:
                return replace(capture, usual=None), True
    return CaptureFiles(_UNDATED, (str(path),)), False
