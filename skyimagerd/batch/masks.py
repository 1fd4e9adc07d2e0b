"""Writes each picture's cloud mask as a PNG."""

from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from skyimagerd.atomic import write_whole
from skyimagerd.clouds.mask import CloudMask
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures import CaptureFiles
from skyimagerd.formats.pictures.metadata import metadata_of
from skyimagerd.records import Window


class MaskFolder:
    """The folder for cloud masks, which mirrors the names in the `pictures` folder.

    Raises InputError if it cannot be used.
    """

    def __init__(self, folder: Path, pictures: Path, captures: Iterable[CaptureFiles]) -> None:
        self._folder, self._pictures = folder.resolve(), pictures.absolute()
        # A mask among the pictures could overwrite one, or be taken for one by the next run.
        own = pictures.resolve()
        if any(own in self._target(path).parents for each in captures for path in each.paths):
            raise InputError(f"{folder}: the masks need a folder outside that of the pictures")

    def write(
        self, files: CaptureFiles, mask: CloudMask | None, size: tuple[int, int], window: Window
    ) -> None:
        """Writes one capture's mask.

        With no `mask`, nothing is sky. `size` is the sensor's, and `window` a bracket's crop.
        """
        whole = mask.pixels(size) if mask else np.zeros(size[::-1], np.uint8)
        x, y, width, height = window
        for path in files.paths:
            is_cropped = (width, height) != size and metadata_of(str(path)).size == (width, height)
            pixels = whole[y : y + height, x : x + width] if is_cropped else whole
            target = self._target(path)
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                write_whole(target, cv2.imencode(".png", pixels)[1].tobytes(), durable=False)
            except OSError as error:
                raise InputError(f"{target}: cannot write: {error.strerror}") from None

    def _target(self, picture: Path) -> Path:
        return (self._folder / picture.relative_to(self._pictures)).with_suffix(".png")
