"""From the images of one moment to a capture."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import structlog

from skyimagerd.config import Config
from skyimagerd.config.camera import CameraConfig, CropConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures.bayer import bayer_mismatch
from skyimagerd.formats.pictures.decoding import DecodedImage, decode_image, read_file, spell_size
from skyimagerd.formats.pictures.finding import CaptureFiles, CaptureShape
from skyimagerd.formats.pictures.names import exposure_in
from skyimagerd.records import Capture, Frame

MAX_FILES = 16

_FRAMES_WITH_SMEAR = 4

log = structlog.get_logger()


def read_capture(files: CaptureFiles, config: Config, small: bool = False) -> Capture:
    """Reads and decodes the files of one capture.

    Raises InputError, naming the file, if any part of the capture is unusable.

    With `small`, large JPEGs are decoded at the least size that the sums allow.
    """
    if len(files.names) > MAX_FILES:
        raise InputError(
            f"{files.names[0]}: {len(files.names)} files share its time stamp, "
            f"and a capture has at most {MAX_FILES}"
        )
    images = [
        decode_image(read_file(path), str(path), config.sensor, exposure_in(path.stem), small)
        for path in files.paths
    ]
    for index, exposure_us in enumerate(files.exposures_us):
        image = images[index]
        frame = replace(image.frame, exposure_us=image.frame.exposure_us or exposure_us)
        images[index] = replace(image, frame=frame)
    return assemble_capture(files.time, images, config, files.usual)


def assemble_capture(
    time: datetime,
    images: Sequence[DecodedImage],
    config: Config,
    usual: CaptureShape | None = None,
) -> Capture:
    """Sorts images into bracket and smear frame. Raises InputError if they do not fit together."""
    camera = config.camera or CameraConfig()
    raw = [image for image in images if image.frame.pixels.ndim == 2]
    # A colour picture beside raw frames is their preview.
    bracket = _distinct_exposures(raw or images)
    smear = bracket.pop(0) if raw and _starts_with_smear(bracket, camera) else None
    lacks_files = usual is not None and len(images) < usual.files
    # Without its smear frame a capture still gives the diffuse light.
    if raw and (not bracket or (lacks_files and len(bracket) < _FRAMES_WITH_SMEAR - 1)):
        raise InputError(f"{raw[0].name}: the capture is incomplete; some exposures are missing")
    _check_sizes(bracket, usual)
    if not raw:
        return Capture(time, tuple(image.frame for image in bracket))

    offset = _bracket_offset(bracket[0], smear, camera.crop)
    frames = tuple(replace(image.frame, offset=offset) for image in bracket)
    if mismatch := bayer_mismatch(frames, config.sensor.bayer):
        raise InputError(f"{bracket[0].name}: {mismatch}")
    return Capture(time, frames, smear.frame if smear else None)


def _distinct_exposures(images: Sequence[DecodedImage]) -> list[DecodedImage]:
    """The images with distinct exposures, darkest first.

    Of several that are alike, the first stays.
    """
    by_exposure: dict[float, DecodedImage] = {}
    for image in images:
        if image.frame.exposure_us is not None:
            by_exposure.setdefault(image.frame.exposure_us * image.frame.gain, image)
    kept = [by_exposure[exposure] for exposure in sorted(by_exposure)] or [images[0]]
    if len(kept) < len(images):
        log.warning(
            "images of one time stamp and no different exposures are not merged",
            used=[image.name for image in kept],
        )
    return kept


def _starts_with_smear(images: Sequence[DecodedImage], camera: CameraConfig) -> bool:
    shortest = images[0]
    if shortest.metadata.note:
        return shortest.metadata.note.smear
    if camera.smear_exposure_us is None or (
        len(images) == 1 and shortest.metadata.format == "FITS"
    ):
        return False
    exposure_us = shortest.frame.exposure_us or 0
    is_as_configured = math.isclose(exposure_us, camera.smear_exposure_us, rel_tol=0.01)
    is_uncropped = shortest.frame.pixels.size > images[-1].frame.pixels.size
    return len(images) == _FRAMES_WITH_SMEAR or is_as_configured or is_uncropped


def _check_sizes(bracket: Sequence[DecodedImage], usual: CaptureShape | None) -> None:
    expected = usual.size if usual else bracket[-1].metadata.size
    for image in bracket:
        if image.metadata.size != expected:
            raise InputError(
                f"{image.name}: the image has {spell_size(image.metadata.size)} pixels, "
                f"where the others have {spell_size(expected)}"
            )


def _bracket_offset(
    image: DecodedImage, smear: DecodedImage | None, crop: CropConfig | None
) -> tuple[int, int]:
    size = image.metadata.size
    full_size = smear.metadata.size if smear else None
    if image.metadata.note or size == full_size:
        return image.frame.offset
    if crop and size == (crop.width, crop.height):
        if smear and not _lies_within(crop, smear.frame):
            raise InputError(
                f"{smear.name}: the smear frame has {spell_size(smear.metadata.size)} pixels "
                "and does not cover camera.crop"
            )
        return crop.x, crop.y
    if smear is None:
        return 0, 0
    raise InputError(
        f"{image.name}: the image has {spell_size(size)} pixels and the smear frame "
        f"{smear.name} has {spell_size(smear.metadata.size)}; "
        "if the bracket is cropped, set camera.crop to its place"
    )


def _lies_within(crop: CropConfig, frame: Frame) -> bool:
    height, width = frame.pixels.shape
    return crop.x + crop.width <= width and crop.y + crop.height <= height
