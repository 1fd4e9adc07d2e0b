"""The picture that `sky_mask` names, in which a user has blacked out what is not sky."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from skyimagerd.errors import InputError

_MAX_PIXELS = 80_000_000
# The mask is shrunk to this size, which is still finer than any grid that it is applied to.
_KEPT_PX = 640
# Below this share of the mask's brightest, a pixel is black. Clear sky in our own masks is 0.39.
_BLACK = 0.2
_SHAPE_TOLERANCE = 0.02


@dataclass(frozen=True)
class DrawnMask:
    """A mask that the user has drawn.

    It holds its pixels, so that a worker on another machine does not need the file.
    """

    path: Path
    digest: str
    size: tuple[int, int]
    sky: NDArray[np.bool_] = field(repr=False, compare=False)

    def sky_for(self, size: tuple[int, int]) -> NDArray[np.bool_]:
        """The mask, True for sky. Raises InputError unless it suits pictures of this size."""
        if abs(self.size[0] / self.size[1] * size[1] / size[0] - 1) > _SHAPE_TOLERANCE:
            raise InputError(
                f"sky_mask {self.path} is {self.size[0]} × {self.size[1]} px, which is not the "
                f"shape of the camera's pictures, {size[0]} × {size[1]} px"
            )
        return self.sky


def read_sky_mask(path: Path) -> DrawnMask:
    """Black and transparent pixels are not sky. Raises ValueError, naming the cause."""
    try:
        with Image.open(path) as file:
            if file.width * file.height > _MAX_PIXELS:
                raise ValueError(f"it has more than {_MAX_PIXELS:,} pixels")
            picture = ImageOps.exif_transpose(file)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"{path} cannot be read as a picture: {cause}") from None
    size, scale = picture.size, min(_KEPT_PX / max(picture.size), 1)
    kept = (max(round(size[0] * scale), 1), max(round(size[1] * scale), 1))
    picture = picture.resize(kept, Image.Resampling.NEAREST)
    if picture.mode.startswith(("I", "F")):
        level = np.asarray(picture, float)
    else:
        pixels = np.asarray(picture.convert("RGBA"))
        level = pixels[..., :3].max(-1) * (pixels[..., 3] > 127)
    sky = level > _BLACK * level.max()
    if not sky.any():
        raise ValueError(f"{path} is all black or transparent, so it leaves no sky")
    return DrawnMask(path, hashlib.sha256(sky.tobytes()).hexdigest(), size, sky)
