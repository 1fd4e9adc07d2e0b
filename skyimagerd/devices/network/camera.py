"""A network camera that answers a snapshot address with a picture."""

from collections import Counter
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skyimagerd.config import Config
from skyimagerd.devices.network.exposure import Bracketer
from skyimagerd.devices.network.fetching import SnapshotSource
from skyimagerd.errors import DeviceError, InputError
from skyimagerd.formats.pictures.decoding import DecodedImage, decode_image, spell_size
from skyimagerd.formats.pictures.reading import assemble_capture
from skyimagerd.records import Capture

# In a live picture, noise changes more than this share of pixels. A burned-in clock does not.
_LIVE_SHARE = 0.02
_DARK, _BRIGHT = 16, 230
_COMPARED_PER_SIDE = 256
_COUNTED_SIZES = 100


class HttpCamera:
    """A network camera. A bracket is taken by setting each exposure, or from several addresses."""

    def __init__(self, config: Config) -> None:
        assert config.camera
        self._config = config
        self._settings = config.camera
        self._sources = [SnapshotSource(url, config.camera) for url in config.camera.url]
        self._bracketer = Bracketer(self._sources[0], config) if config.camera.requests else None
        self._previous: list[NDArray[Any]] = []
        self._sizes: Counter[tuple[int, int]] = Counter()

    def capture(self, time: datetime) -> Capture:
        try:
            if self._bracketer:
                named = [(data, self._sources[0].name) for data in self._bracketer.pictures()]
            else:
                named = [(source.fetch(), source.name) for source in self._sources]
            images = [self._decoded(data, name) for data, name in named]
            self._check_live(images)
            return assemble_capture(self._time_of(images[0], time), images, self._config)
        except InputError as error:
            raise DeviceError(str(error)) from None

    def close(self) -> None:
        self._previous.clear()
        if self._bracketer:
            self._bracketer.put_back()

    def _decoded(self, data: bytes, name: str) -> DecodedImage:
        image = decode_image(data, name, self._config.sensor)
        self._check_size(image)
        return image

    def _check_live(self, images: list[DecodedImage]) -> None:
        step = max(1, min(images[0].metadata.size) // _COMPARED_PER_SIDE)
        samples = [image.frame.pixels[::step, ::step].copy() for image in images]
        previous, self._previous = self._previous, samples
        pairs = list(zip(previous, samples, images, strict=False))
        frozen = [image for before, now, image in pairs if _is_frozen(before, now)]
        # A live bracket's black or saturated frame may repeat, so here all frames must repeat.
        if not frozen and pairs and all(np.array_equal(before, now) for before, now, _ in pairs):
            frozen = images
        if frozen:
            name = frozen[0].name
            raise DeviceError(f"{name}: the image is frozen; it is the same as the last one")

    def _check_size(self, image: DecodedImage) -> None:
        """Checks that a picture has the camera's usual size.

        The commonest size wins, since the first image may be a camera's "no signal" card.
        """
        size = image.metadata.size
        if size in self._sizes or len(self._sizes) < _COUNTED_SIZES:
            self._sizes[size] += 1
        ((usual, _),) = self._sizes.most_common(1)
        if size != usual:
            raise DeviceError(
                f"{image.name}: the image has {spell_size(size)} pixels, where earlier ones had "
                f"{spell_size(usual)}; if that is meant, start a new calibration period and restart"
            )

    def _time_of(self, image: DecodedImage, due: datetime) -> datetime:
        if not self._settings.use_image_time:
            return due
        stated = image.metadata.time
        if stated is None:
            raise DeviceError(f"{image.name}: use_image_time is set, but the image has no time")
        if stated.tzinfo:
            return stated.astimezone(UTC)
        zone = self._config.files.pictures_zone
        readings = (stated.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        return min(readings, key=lambda reading: abs(reading - due))


def _is_frozen(before: NDArray[Any], now: NDArray[Any]) -> bool:
    if before.shape != now.shape:
        return False
    changed = before != now
    # Black and saturated pixels are ignored, since they do not change in a live picture either.
    telling = (now > _DARK) & (now < _BRIGHT)
    return bool(telling.mean() >= 0.1 and np.mean(changed[telling]) < _LIVE_SHARE)
