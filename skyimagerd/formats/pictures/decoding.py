"""From the bytes of one image file to a frame."""

import io
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from skyimagerd.config.optics import SensorConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures.fits import read_fits_pixels
from skyimagerd.formats.pictures.metadata import Metadata, read_metadata
from skyimagerd.records import Frame

MAX_FILE_BYTES = 256_000_000
MAX_PIXELS = 64_000_000
MIN_SIDE = 16
MAX_ASPECT = 4

_END_MARKS = {"JPEG": b"\xff\xd9", "PNG": b"IEND\xaeB`\x82"}
_JPEG_FILLER = 128
# The lens is calibrated on the sensor's own rows, so an orientation tag must not turn them.
_AS_PICTURE = cv2.IMREAD_COLOR_RGB | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
# A JPEG decodes at a fraction of its size in a fraction of the time. The sums need this many px.
_SHRINK = {
    1: 0,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}
_SMALL_SIDE = 480
_PREVIEW_SIDE = 128


@dataclass(frozen=True, slots=True, eq=False)
class JpegFrame(Frame):
    """A frame that keeps the JPEG it came from, so that the archive need not encode it again."""

    jpeg: bytes = b""


@dataclass(frozen=True, slots=True)
class DecodedImage:
    """One image file's frame and metadata."""

    name: str
    frame: Frame
    metadata: Metadata


def decode_image(
    data: bytes,
    name: str,
    sensor: SensorConfig,
    named_exposure_us: float | None = None,
    small: bool = False,
) -> DecodedImage:
    """Decodes one image file.

    Raises InputError, which calls the image `name`. A large JPEG is shrunk if `small`.
    """
    metadata = read_metadata(io.BytesIO(data), name)
    _check_size(metadata.size, name)
    if data.rfind(_END_MARKS.get(metadata.format, b""), metadata.header_bytes) < 0:
        raise InputError(f"{name}: the image is truncated")

    exposure_us = metadata.exposure_us or named_exposure_us
    offset = metadata.note.offset if metadata.note else (0, 0)
    if (gain := metadata.linear_gain(sensor.gain_unit)) is None:
        raise InputError(
            f"{name}: its gain is {metadata.gain_setting:g}, in a unit that it does not state; set "
            "sensor.gain_unit to tenth_db (ZWO), db, linear or percent, or to ignore if the gain "
            "never changes"
        )
    description = (exposure_us, gain, offset, metadata.illuminance_lx)
    if metadata.format == "JPEG":
        scale = max(
            s for s in _SHRINK if s == 1 or (small and min(metadata.size) >= s * _SMALL_SIDE)
        )
        pixels = _decode(data, name, _AS_PICTURE | _SHRINK[scale])
        _check_not_filled_in(data, pixels, name)
        frame = JpegFrame(pixels, *description, jpeg=data, scale=scale, full_size=metadata.size)
        return DecodedImage(name, frame, metadata)
    pixels = _stored_pixels(data, name, metadata)
    is_said_raw = named_exposure_us or metadata.bayer or sensor.bit_depth == 8
    if not metadata.grey:
        pixels = _picture(pixels, name, sensor)
    elif pixels.dtype == np.uint8 and not is_said_raw:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB)
    else:
        if metadata.format == "FITS":
            pixels = _as_configured(pixels, metadata, name, sensor)
        pixels = _mosaic(pixels, name, sensor.bit_depth)
    return DecodedImage(name, Frame(pixels, *description), metadata)


def decode_preview(data: bytes, name: str) -> tuple[NDArray[Any], Metadata]:
    """Some 128 px of 8-bit colour along the shorter side, whatever the shape and the sensor."""
    metadata = read_metadata(io.BytesIO(data), name)
    _check_pixels(metadata.size, name)
    if metadata.format == "JPEG":
        scale = max(s for s in _SHRINK if s == 1 or min(metadata.size) >= s * _PREVIEW_SIDE)
        pixels = _decode(data, name, _AS_PICTURE | _SHRINK[scale])
    else:
        pixels = _stored_pixels(data, name, metadata)
    # An even step keeps to one colour of a mosaic.
    step = max(1, min(pixels.shape[:2]) // _PREVIEW_SIDE // 2 * 2)
    pixels = pixels[::step, ::step]
    if min(pixels.shape[:2]) < 3:
        raise InputError(f"{name}: {spell_size(metadata.size)} pixels is too small")
    if pixels.dtype != np.uint8:
        pixels = np.nan_to_num(pixels.astype(float))
        pixels = (
            (pixels.clip(min=0) / (257 if pixels.max() > 4095 else 16.06))
            .clip(max=255)
            .astype(np.uint8)
        )
    return np.broadcast_to(np.atleast_3d(pixels)[..., :3], (*pixels.shape[:2], 3)), metadata


def read_file(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file is over the limit of {MAX_FILE_BYTES // 10**6} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def spell_size(size: tuple[int, int]) -> str:
    return f"{size[0]} x {size[1]}"


def _check_pixels(size: tuple[int, int], name: str) -> None:
    if size[0] * size[1] > MAX_PIXELS:
        raise InputError(
            f"{name}: {spell_size(size)} pixels is over the limit of {MAX_PIXELS // 10**6} million"
        )


def _check_size(size: tuple[int, int], name: str) -> None:
    _check_pixels(size, name)
    if min(size) < MIN_SIDE or max(size) > MAX_ASPECT * min(size):
        raise InputError(f"{name}: {spell_size(size)} pixels is not the shape of a sky image")


def _stored_pixels(data: bytes, name: str, metadata: Metadata) -> NDArray[Any]:
    if metadata.format == "FITS":
        try:
            pixels = read_fits_pixels(data)
        except ValueError:
            raise InputError(f"{name}: the image is truncated or damaged") from None
        if pixels.ndim == 3 and pixels.shape[2] != 3:
            raise InputError(f"{name}: a colour image must have three planes")
        return pixels
    if not metadata.grey:
        return _decode(data, name, _AS_PICTURE)
    is_png = metadata.format == "PNG"
    return _grey_png(data, name) if is_png else _decode(data, name, cv2.IMREAD_UNCHANGED)


def _decode(data: bytes, name: str, flags: int) -> NDArray[Any]:
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(f"{name}: the image is truncated or damaged")
    return pixels


def _grey_png(data: bytes, name: str) -> NDArray[Any]:
    """Decodes a grey PNG.

    Pillow's inflate is twice as quick as OpenCV's, but checks checksums only when asked.
    """
    try:
        PngImageFile(io.BytesIO(data)).verify()
        return np.array(PngImageFile(io.BytesIO(data)))
    except (OSError, SyntaxError, ValueError):
        raise InputError(f"{name}: the image is truncated or damaged") from None


def _picture(pixels: NDArray[Any], name: str, sensor: SensorConfig) -> NDArray[Any]:
    """Converts colour pixels to 8 bits.

    A 16-bit file may hold a sensor's counts in its low bits.
    """
    if pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{name}: a colour image must have 8 or 16 bits")
    if pixels.dtype == np.uint8:
        return pixels
    bits = 16 if _is_high_aligned(pixels, sensor.bit_depth) else sensor.bit_depth
    return cv2.convertScaleAbs(pixels, alpha=255 / (2**bits - 1))


def _is_high_aligned(pixels: NDArray[Any], bit_depth: int) -> bool:
    some = pixels[::7, ::7]
    return bool(pixels.max() >= 2**bit_depth or not (some & 3).any() or not (some % 257).any())


def _check_not_filled_in(data: bytes, pixels: NDArray[Any], name: str) -> None:
    """Raises InputError for a JPEG whose data stop early.

    Where a JPEG's data stops short of its end mark, the decoder silently paints mid-grey.

    A grey caption bar looks the same, but only the short file changes when data are added.
    """
    if not (pixels[-1, -1] == _JPEG_FILLER).all():
        return
    end = data.rfind(_END_MARKS["JPEG"])
    decoded = set()
    for version in (data, data[:end] + bytes(range(1, 255)) * 4 + data[end:]):
        image = JpegImageFile(io.BytesIO(version))
        image.draft("L", (1, 1))
        with suppress(OSError):
            version = image.tobytes()
        decoded.add(version)
    if len(decoded) > 1:
        raise InputError(f"{name}: the image is truncated")


def _as_configured(
    pixels: NDArray[Any], metadata: Metadata, name: str, sensor: SensorConfig
) -> NDArray[Any]:
    """The sensor's settings for this file.

    A FITS mosaic describes itself, so it needs no `sensor` section.
    """
    if "bit_depth" not in sensor.model_fields_set:
        if pixels.dtype == np.uint8:
            pixels = pixels.astype(np.uint16) * 257 >> 16 - sensor.bit_depth
        elif pixels.dtype == np.uint16 and _is_high_aligned(pixels, sensor.bit_depth):
            pixels = pixels >> 16 - sensor.bit_depth
    if metadata.bayer in (None, sensor.bayer):
        return pixels
    if "bayer" in sensor.model_fields_set:
        raise InputError(
            f"{name}: its pattern is {metadata.bayer}, but sensor.bayer is {sensor.bayer}"
        )
    # Shifting a mosaic by one pixel turns any Bayer pattern into any other.
    assert metadata.bayer
    shift = divmod(metadata.bayer.index("R") ^ sensor.bayer.index("R"), 2)
    return np.roll(pixels, shift, axis=(0, 1))


def _mosaic(pixels: NDArray[Any], name: str, bit_depth: int) -> NDArray[Any]:
    if pixels.ndim != 2 or pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{name}: a raw frame must be one plane of 8- or 16-bit unsigned counts")
    if pixels.dtype == np.uint8 and bit_depth > 8:
        raise InputError(f"{name}: the frame has 8 bits, but sensor.bit_depth is {bit_depth}")
    if (highest := int(pixels.max())) >= 2**bit_depth:
        raise InputError(
            f"{name}: counts reach {highest}, more than sensor.bit_depth {bit_depth} allows; "
            "if they are high-aligned, set it to 16"
        )
    return pixels.astype(np.uint16, copy=False)
