"""What an image file says about itself: its size, EXIF, FITS cards, Mobotix's or our own note."""

import math
import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, Literal

from PIL import (
    ExifTags,
    ImageFile,
    JpegImagePlugin,
    PngImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)
from pydantic import NonNegativeInt, PositiveFloat, ValidationError

from skyimagerd.config.optics import GainUnit
from skyimagerd.errors import InputError
from skyimagerd.formats.pictures.fits import bayer_of, read_fits_header
from skyimagerd.formats.pictures.names import zone_in
from skyimagerd.records.base import Model

NOTE_KEYWORD = "skyimagerd"

_READERS: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"\x89P": PngImagePlugin.PngImageFile,
    b"II": TiffImagePlugin.TiffImageFile,
    b"MM": TiffImagePlugin.TiffImageFile,
    b"RI": WebPImagePlugin.WebPImageFile,
}
_MOBOTIX_UNIT_GAIN = 1024
_MOBOTIX_COUNTS_PER_LUX = 10
# Only abbreviations that mean one thing the world over: CST, IST and BST do not.
_ZONE_HOURS = {
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"SAST": 2, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "HST": -10, "PDT": -7, "MST": -7, "MDT": -6, "EDT": -4},
}


class FrameNote(Model):
    """All fields of a Frame except its pixels. The archive keeps them in a PNG text chunk."""

    format: Literal[1] = 1
    exposure_us: PositiveFloat | None
    gain: PositiveFloat
    offset: tuple[NonNegativeInt, NonNegativeInt]
    illuminance_lx: float | None
    smear: bool


@dataclass(frozen=True, slots=True)
class Metadata:
    """What an image file says about itself.

    `size` is width and height. `time` is naive unless the file gives its zone.

    `deep` is for more than 8 bits a sample, and `bayer` is the pattern that the file states.
    `is_utc_assumed` means that only the format's convention puts `time` in UTC. `gain_setting` is
    a further gain in the camera's own unit, which is `gain_unit` if that is known.
    """

    format: str
    size: tuple[int, int]
    grey: bool
    header_bytes: int
    time: datetime | None = None
    exposure_us: float | None = None
    gain: float = 1.0
    illuminance_lx: float | None = None
    note: FrameNote | None = None
    deep: bool = False
    bayer: str | None = None
    is_utc_assumed: bool = False
    gain_setting: float | None = None
    gain_unit: GainUnit | None = None

    def linear_gain(self, unit: GainUnit | None = None) -> float | None:
        """All the gain as a factor; None if the unit is unknown. `unit` overrules the file's."""
        unit, setting = unit or self.gain_unit, self.gain_setting
        if setting is None or unit == "ignore" or (unit is None and setting == 1):
            return self.gain
        if unit in ("db", "tenth_db"):
            return float(self.gain * 10 ** (min(setting / (1 if unit == "db" else 10), 100) / 20))
        return unit and self.gain * setting / (100 if unit == "percent" else 1)


def metadata_of(name: str) -> Metadata:
    """As `read_metadata`, of the file with this name."""
    try:
        status = Path(name).stat()
        return _metadata_of_version(name, status.st_ctime_ns, status.st_size)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None


@lru_cache(maxsize=2048)
def _metadata_of_version(name: str, _changed_ns: int, _size: int) -> Metadata:
    """Reads a file's metadata, cached because a folder camera asks for it in every cycle."""
    with Path(name).open("rb") as file:
        return read_metadata(file, name)


def read_metadata(file: IO[bytes], name: str) -> Metadata:
    """Reads the header alone. Raises InputError, which calls the file `name`."""
    start = file.read(8)
    reader = _READERS.get(start[:2])
    if reader is None and start != b"SIMPLE  ":
        raise InputError(f"{name}: not a JPEG, PNG, TIFF, WebP or FITS image")
    file.seek(0)
    try:
        if reader is None:
            return _of_fits(read_fits_header(file))
        image = reader(file)
    except Exception as error:  # Pillow's parsers raise many exception types on damaged input.
        raise InputError(f"{name}: the image's header is truncated or damaged ({error})") from None
    grey = len(image.getbands()) == 1 and image.mode != "P"
    deep = image.mode[0] in "IF" or any(";16" in str(tile.args) for tile in image.tile[:1])
    metadata = Metadata(str(image.format), image.size, grey, header_bytes=file.tell(), deep=deep)
    if NOTE_KEYWORD in image.info:
        return _with_note(metadata, image.info[NOTE_KEYWORD], name)
    return _with_mobotix(_with_exif(metadata, _exif_tags(image)), _comment_fields(image))


def _of_fits(cards: dict[str, Any]) -> Metadata:
    seconds = _positive(cards.get("EXPTIME", cards.get("EXPOSURE")))
    written, camera = str(cards.get("DATE-OBS")), str(cards.get("INSTRUME"))
    zone = re.sub(r"^.*?T?\d\d:\d\d:[\d.]+", "", written)
    # indi-allsky writes local time in the files that it builds itself.
    is_utc_assumed = not zone and "indi-allsky" not in camera
    return Metadata(
        "FITS",
        (int(cards["NAXIS1"]), int(cards["NAXIS2"])),
        grey=cards["NAXIS"] == 2,
        header_bytes=0,
        time=_time(written, "UTC" if is_utc_assumed else zone),
        is_utc_assumed=is_utc_assumed,
        exposure_us=seconds and seconds * 1e6,
        gain=(_positive(cards.get("ISOSPEED")) or 100) / 100,
        gain_setting=_positive(cards.get("GAIN")),
        gain_unit="tenth_db" if re.search("ZWO|ASI", camera) else None,
        deep=cards["BITPIX"] != 8,
        bayer=bayer_of(cards),
    )


def _with_note(metadata: Metadata, text: str, name: str) -> Metadata:
    try:
        note = FrameNote.model_validate_json(text)
    except ValidationError:
        raise InputError(
            f"{name}: its frame note is damaged, or was written by a newer skyimagerd"
        ) from None
    return replace(
        metadata,
        exposure_us=note.exposure_us,
        gain=note.gain,
        illuminance_lx=note.illuminance_lx,
        note=note,
    )


def _exif_tags(image: ImageFile.ImageFile) -> dict[int, Any]:
    # Asked for EXIF that is not in its header, a PNG would decode all its pixels.
    if image.format == "PNG" and "exif" not in image.info:
        return {}
    try:
        exif = image.getexif()
        return {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}
    except Exception:  # Damaged EXIF does not spoil the picture.
        return {}


def _with_exif(metadata: Metadata, tags: dict[int, Any]) -> Metadata:
    tag = ExifTags.Base
    seconds = _positive(tags.get(tag.ExposureTime))
    iso = _positive(tags.get(tag.ISOSpeedRatings)) or 100
    f_number = _positive(tags.get(tag.FNumber)) or 1
    time = _time(tags.get(tag.DateTimeOriginal), tags.get(tag.OffsetTimeOriginal)) or _time(
        tags.get(tag.DateTime), tags.get(tag.OffsetTime)
    )
    exposure_us = seconds * 1e6 if seconds else None
    return replace(metadata, time=time, exposure_us=exposure_us, gain=iso / 100 / f_number**2)


def _comment_fields(image: ImageFile.ImageFile) -> dict[str, str]:
    """The KEY=value pairs of a JPEG's comments. Of a repeated key, the first counts."""
    comments = b"\n".join(data for kind, data in getattr(image, "applist", ()) if kind == "COM")
    return dict(reversed(re.findall(r"\b([A-Z]{3})=([^\s,\0]+)", comments.decode("latin-1"))))


def _with_mobotix(metadata: Metadata, fields: dict[str, str]) -> Metadata:
    green_gain = _positive(fields.get("GNG"))
    light = _positive(fields.get("LXR"))
    time = _time(f"{fields.get('DAT')} {fields.get('TIM')}", fields.get("TZN"))
    unix_time = _positive(fields.get("TIT"))
    if unix_time and unix_time < 2**32 and not (time and time.tzinfo):
        time = datetime.fromtimestamp(int(unix_time), UTC)
    return replace(
        metadata,
        time=time or metadata.time,
        exposure_us=_positive(fields.get("EXP")) or metadata.exposure_us,
        gain=green_gain / _MOBOTIX_UNIT_GAIN if green_gain else metadata.gain,
        illuminance_lx=light / _MOBOTIX_COUNTS_PER_LUX if light else None,
    )


def _positive(value: Any) -> float | None:
    try:
        number = float(value[0] if isinstance(value, tuple) else value)
    except (TypeError, ValueError, IndexError, ZeroDivisionError):
        return None
    return number if math.isfinite(number) and 1e-9 < number < 1e12 else None


def _time(text: Any, zone: Any) -> datetime | None:
    match = re.match(r"((?:19|20)\d\d)\D(\d\d)\D(\d\d)\D(\d\d):(\d\d):(\d\d)", str(text))
    if match is None:
        return None
    hours = _ZONE_HOURS.get(str(zone))
    tzinfo = zone_in(str(zone)) if hours is None else timezone(timedelta(hours=hours))
    year, month, day, hour, minute, second = map(int, match.groups())
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=tzinfo)
    except ValueError:
        return None
