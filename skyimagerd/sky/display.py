"""The merged sky as a picture for people."""

import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.records import SkyGrid

# Tone mapping flattens contrast, and a curve gentler than sRGB's gives some of it back.
_GAMMA = 0.85


def for_the_eye(detail: SkyGrid, is_raw: bool) -> Array:
    """8-bit RGB, tone-mapped (Reinhard), so that the sky shows beside the sun."""
    rgb = np.maximum(np.nan_to_num(detail.rgb), 0).astype(float)
    brightness = rgb.mean(axis=-1)
    if is_raw:
        rgb /= _white(rgb, brightness, detail.saturated == 0)
    rgb = rgb / (0.6 * np.quantile(rgb.mean(axis=-1), 0.8) or 1.0)
    rgb /= 1 + rgb.mean(axis=-1, keepdims=True)
    rgb += (1 - rgb) * detail.saturated[..., None]
    return np.rint(255 * np.clip(rgb, 0, 1) ** _GAMMA).astype(np.uint8)


def _white(rgb: Array, brightness: Array, unclipped: Array) -> Array:
    """The colour of white in a raw picture, taken from its brightest cloud or aureole."""
    brightest = unclipped & (brightness >= np.quantile(brightness * unclipped, 0.98))
    white = rgb[brightest].sum(axis=0)
    return white / white.mean() if white.all() else np.ones(3)
