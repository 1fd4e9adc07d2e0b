"""FITS files, as indi-allsky and ZWO's software write them. astropy is imported late."""

import io
import re
import warnings
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from skyimagerd.physics.colour import shifted_bayer

# The standard's limit on axes and table columns. astropy would loop over however many are claimed.
_MAX_COUNT = 999
_COUNT_CARD = re.compile(rb"(NAXIS {2,3}|TFIELDS )= *\+?0*([1-9]\d{3,69})")
_HEADER_BYTES = 100 * 2880


class _NoImageError(ValueError):
    pass


def read_fits_header(file: IO[bytes]) -> dict[str, Any]:
    """The image's cards. DATE-OBS ends in Z if the header says that it is in UTC."""
    start = file.read(_HEADER_BYTES)
    try:
        return _read(start, with_pixels=False)[0]
    except _NoImageError:
        return _read(start + file.read(), with_pixels=False)[0]


def read_fits_pixels(data: bytes) -> NDArray[Any]:
    """The image's pixels, with colours last.

    A mosaic has its top row first, since its pattern is counted from there.
    """
    cards, pixels = _read(data, with_pixels=True)
    if pixels.dtype.kind == "i" and pixels.itemsize == 2:
        pixels = pixels.clip(min=0).astype(np.uint16)
    if pixels.ndim == 3:
        pixels = np.moveaxis(pixels, 0, -1)
    elif bayer_of(cards) and str(cards.get("ROWORDER")).strip().upper() == "BOTTOM-UP":
        pixels = pixels[::-1]
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))


def bayer_of(cards: dict[str, Any]) -> str | None:
    """The pattern at the top left pixel, after the offsets that the header gives."""
    pattern = str(cards.get("BAYERPAT")).strip().upper()
    if pattern not in ("RGGB", "GRBG", "GBRG", "BGGR"):
        return None
    x, y = (int(float(cards.get(f"{a}BAYROFF") or cards.get(f"BAYOFF{a}") or 0)) for a in "XY")
    return shifted_bayer(pattern, (x, y))


def _read(data: bytes, with_pixels: bool) -> tuple[dict[str, Any], Any]:
    """The first image, with the primary header's cards under its own. Raises ValueError."""
    from astropy.io import fits

    if match := _COUNT_CARD.search(data):
        name, count = match[1].decode().strip(), match[2].decode()
        raise ValueError(f"{name} is {count}, over the limit of {_MAX_COUNT}")
    try:
        with warnings.catch_warnings(action="ignore"):
            units = fits.open(io.BytesIO(data), memmap=False)
            image = next(u for u in units if u.is_image and u.header["NAXIS"] in (2, 3))
            cards = {**units[0].header, **image.header}
            dated = image.header if "DATE-OBS" in image.header else units[0].header
            if "DATE-OBS" in dated and (
                cards.get("TIMESYS") == "UTC"
                or "DATE-LOC" in cards
                or re.search(r"\b(UTC?|GMT)\b", dated.comments["DATE-OBS"])
            ):
                cards["DATE-OBS"] = re.sub(r"(:[\d.]+)$", r"\1Z", str(cards["DATE-OBS"]))
            return cards, image.data if with_pixels else None
    except StopIteration:
        raise _NoImageError("it holds no image") from None
    except Exception as error:  # astropy raises many exception types on damaged input.
        raise ValueError(str(error)[:80]) from None
