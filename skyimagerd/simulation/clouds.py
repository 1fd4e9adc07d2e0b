"""A procedural sky: one layer of cloud that drifts and changes shape over a clear sky."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Literal

import cv2
import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import Site, Sun, sun_at
from skyimagerd.simulation.scene import SimulatedScene, broadband, hemisphere

Weather = Literal["clear", "broken", "overcast"]

# Cloud stands where a field of about unit variance, bounded by ±2.6, exceeds this.
_THRESHOLD = {"clear": 2.6, "broken": 0.15, "overcast": -4.0}
_CHANGE_S = 600
_BASE_M = 1800
_TEXTURE_PX = 512
_BLUE = np.array([0.50, 0.88, 1.62], np.float32)
_HAZE = np.array([0.98, 1.00, 1.02], np.float32)
_GREY = np.array([0.94, 0.99, 1.07], np.float32)


class CloudSky:
    """A simulated sky with one layer of drifting cloud.

    `weather` is one kind, or several that take turns for `hours` each.

    The turns count from `start`, or else from a local solar midnight. `wind` is the cloud's
    velocity towards east and north in m/s.
    """

    def __init__(
        self,
        site: Site,
        weather: Weather | Sequence[Weather] = "broken",
        hours: float = 24,
        start: datetime | None = None,
        wind: tuple[float, float] = (7.0, 2.6),
        seed: int = 0,
    ) -> None:
        self._site = site
        self._turns = [weather] if isinstance(weather, str) else list(weather)
        self._turn_s = hours * 3600
        self._start = start.timestamp() if start else -site.longitude * 240
        self._wind = np.array(wind)
        random = np.random.default_rng(seed)
        self._textures = _texture(random), _texture(random)

    def scene(self, unix_time: float, rows: int) -> SimulatedScene:
        sun = sun_at(self._site, unix_time)
        grid = hemisphere(rows)
        if sun.elevation <= 0:
            return SimulatedScene(np.zeros_like(grid.directions), 0.0, sun.direction)
        # Aerosol comes and goes over days, so no clear-sky model fits every clear day.
        haze = 0.6 * np.sin(unix_time / 41_000) + 0.4 * np.sin(unix_time / 9_700)
        dni, dhi = float(sun.clear_dni * (1 - 0.04 * haze)), sun.clear_dhi * (1 + 0.15 * haze)
        radiance = clear_radiance(rows, sun.direction, float(dhi))
        threshold = self._threshold(unix_time)
        if threshold >= _THRESHOLD["clear"]:
            return SimulatedScene(radiance, dni, sun.direction)
        depth = self._optical_depth(_cloud_places(rows), unix_time, threshold)
        opacity = 1 - np.exp(-depth)
        cloud = _cloud_radiance(depth, rows, sun, sunlit=float(np.clip(1 + threshold / 3, 0, 1)))
        for channel, grey in enumerate(_GREY):
            radiance[..., channel] += opacity * (cloud * grey - radiance[..., channel])
        before_sun = self._optical_depth(
            _on_cloud_layer(sun.direction[None, None]), unix_time, threshold
        )
        return SimulatedScene(radiance, dni * float(np.exp(-before_sun[0, 0])), sun.direction)

    def _threshold(self, unix_time: float) -> float:
        """The level of the noise field above which there is cloud.

        Each turn's weather is fully there when it begins: the change ends the turn before.
        """
        turn, elapsed = divmod(unix_time - self._start, self._turn_s)
        now, then = (_THRESHOLD[self._turns[int(turn + n) % len(self._turns)]] for n in (0, 1))
        change_s = min(_CHANGE_S, self._turn_s / 4)
        return now + (then - now) * max(1 - (self._turn_s - elapsed) / change_s, 0.0)

    def _optical_depth(self, places: Array, unix_time: float, threshold: float) -> Array:
        """Along the line of sight. Two textures slide past each other, so that clouds evolve."""
        field = np.zeros(places.shape[:2], np.float32)
        layers = zip(self._textures, (0.9, 0.436), (70.0, 47.0), (0.0, 1.7), strict=True)
        for texture, weight, pixel_m, slip in layers:
            drift = (self._wind + slip * np.array([-0.4, 1.0])) * unix_time / pixel_m
            at = places / np.float32(pixel_m) - (drift % _TEXTURE_PX).astype(np.float32)
            field += weight * cv2.remap(
                texture, at[..., 0], at[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP
            )
        excess = np.maximum(2.6 * np.tanh(field / 2.6) - np.float32(threshold), 0)
        return 22 * excess * excess / (0.5 + excess) / (1 + 0.45 * max(-threshold, 0.0))


def clear_radiance(rows: int, sun: Array, dhi: float) -> Array:
    """A cloudless sky that gives about `dhi`: blue, and whiter near the sun and the horizon.

    The pattern is CIE standard general sky 12 (ISO 15469).
    """
    grid = hemisphere(rows)
    up = grid.directions[:, :1, 2]
    angle = grid.degrees_to(sun) * np.float32(np.pi / 180)
    aureole = np.exp(-3 * angle)
    pattern = (1 - np.exp(-0.32 / up)) * (0.91 + 10 * aureole + 0.45 * np.cos(angle) ** 2)
    whiteness = np.minimum(0.85 * aureole + 0.7 * np.exp(-6 * up), 1)
    rgb = cv2.merge([pattern * (_BLUE[c] + whiteness * (_HAZE[c] - _BLUE[c])) for c in range(3)])
    return rgb * np.float32(dhi / (broadband(rgb) * up * grid.solid_angle).sum())


def _cloud_radiance(depth: Array, rows: int, sun: Sun, sunlit: float) -> Array:
    """Light that diffuses through the cloud, plus the silver lining of thin cloud near the sun."""
    grid = hemisphere(rows)
    # A closed deck darkens towards the horizon as the CIE overcast sky does; sunlit sides do not.
    gradation = sunlit * 0.8 + (1 - sunlit) * (1 + 2 * grid.directions[:, :1, 2]) * 3 / 7
    diffused = float(sun.clear_ghi) / np.pi * gradation * 0.75 / (1 + 0.06 * depth)
    g = 0.82
    base = 1 + g * g - 2 * g * grid.cosine_to(sun.direction)
    henyey_greenstein = (1 - g * g) / (4 * np.pi) / (base * np.sqrt(base))
    return diffused + 0.5 * float(sun.clear_dni) * henyey_greenstein * np.exp(-0.4 * depth)


@lru_cache(maxsize=8)
def _cloud_places(rows: int) -> Array:
    return _on_cloud_layer(hemisphere(rows).directions)


def _on_cloud_layer(directions: Array) -> Array:
    """Metres east and north at which each line of sight meets a layer that curves away."""
    up = directions[..., 2:]
    return (directions[..., :2] * 2 * _BASE_M / (up + np.sqrt(up * up + 0.01))).astype(np.float32)


def _texture(random: np.random.Generator) -> Array:
    """Periodic fractal noise of unit variance."""
    waves = np.hypot(*np.ix_(np.fft.fftfreq(_TEXTURE_PX), np.fft.rfftfreq(_TEXTURE_PX)))
    white = np.fft.rfft2(random.standard_normal((_TEXTURE_PX, _TEXTURE_PX)))
    field = np.fft.irfft2(white * (waves**2 + (1 / 60) ** 2) ** -1.0)
    return ((field - field.mean()) / field.std()).astype(np.float32)
