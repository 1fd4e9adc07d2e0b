"""The red-blue ratio above which a cell is cloud; after Kurtz (2017), section 3.2.3.

Every ratio here is the natural log of red over blue, so a white balance only shifts it.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import nnls

from skyimagerd.physics.arrays import Array, quantile

# The next four were chosen with WSISEG's labelled pictures. The first is how much bluer than grey a
# cloud can be.
_BLUEST_CLOUD = 0.66
# The range of the whitest sky on a neutral camera. Outside it, the camera is taken to be tinted.
_NEUTRAL = (-0.45, 0.1)
# As the share of plain blue sky grows over this range, the sky is taken to have gaps.
_SOME_BLUE = (0.1, 0.3)
# As it grows over this one, the sky is taken to be clear.
_MOSTLY_BLUE = (0.6, 0.75)

_MAX_TINT = 0.5
# Cells that are this much whiter than the clear sky's pattern are left out of its fit, and do not
# count as plain blue. Nor do those whose log brightness is this far from a smooth sky's.
_ON_PATTERN = 0.2
# Cloud is whiter than the pattern by this much, and plain blue sky bluer than grey by this much.
_CONTRAST = 0.33
_AUREOLE_DEG = 30.0
# The upper quartile of `roughness` in a hazy sky, and in a sky with a veil of cloud.
_SMOOTH = (0.015, 0.035)
# Haze makes the deepest blue at most this much whiter than on the days that were learned.
_HAZE = 0.15
# Red may exceed what green implies by this much in cloud.
_FLARE = 0.2
# Ratios that are closer than this cannot be told apart.
_DISTINCT = 0.1
# The assumed error of the threshold.
_THRESHOLD_ERROR = 0.12
# The assumed error of the share of plain blue sky.
_SHARE_ERROR = 0.06


class SkyColours(NamedTuple):
    """What one picture shows of its camera's colours.

    `grey` is 0 unless the camera has a clear tint. `pattern` has the weight of each of the
    `pattern_terms` in the clear sky's ratio. `blue_share` is the share of the sky outside the
    aureole that is blue and follows that pattern.
    """

    bluest: float
    whitest: float
    grey: float
    pattern: Array
    blue_share: float


def pattern_terms(from_sun_deg: Array, elevation_deg: Array) -> Array:
    """The ways in which a clear sky whitens, along a new last axis.

    They are a constant, three glows round the sun, and three towards the horizon.
    """
    low, glow = np.exp(-np.maximum(elevation_deg, 0) / 10), np.exp(-from_sun_deg / 50)
    cores = (np.exp(-np.square(from_sun_deg / width)) for width in (12, 25))
    slope = np.square(1 - np.maximum(elevation_deg, 0) / 90)
    return np.stack([np.ones_like(low), *cores, glow, low, low * glow, slope], -1)


def fit_colours(
    ratio: Array, log_brightness: Array, roughness: Array, terms: Array, from_sun_deg: Array
) -> SkyColours:
    """Fits the colours of clear sky and of cloud to a sample of the sky's unclipped cells."""
    pattern = _lower_envelope(ratio, terms)
    clear = terms @ pattern
    on_pattern = ratio - clear < _ON_PATTERN
    # In a clear sky only the aureole is grey. In a broken one, the whitest fifth of the cloud is.
    whitest = quantile(ratio, min(0.8 + 0.2 * float(on_pattern.mean()), 0.99))
    grey = float(np.clip(whitest - np.clip(whitest, *_NEUTRAL), -_MAX_TINT, _MAX_TINT))
    far = from_sun_deg > _AUREOLE_DEG
    # A sky that has one colour all over is overcast, however blue the camera makes it.
    limit = min(grey - _CONTRAST, whitest - _ON_PATTERN)
    is_blue = on_pattern & (ratio < limit)
    # The shaded base of a cloud is bluish too, but its brightness follows no smooth pattern.
    smooth = terms @ np.linalg.lstsq(terms[is_blue], log_brightness[is_blue])[0]
    is_blue &= np.abs(log_brightness - smooth) < _ON_PATTERN
    share = float(is_blue[far].sum() / (far.sum() or 1))
    if quantile(clear, 0.25) < limit:
        # Haze pales much of a cloudless sky, but leaves it smoother than any cloud does.
        share = max(share, float(np.interp(quantile(roughness, 0.75), _SMOOTH, (1, 0))))
    return SkyColours(quantile(ratio, 0.02), whitest, grey, pattern, share)


def cloud_threshold(
    colours: SkyColours, terms: Array, from_sun_deg: Array, learned: Array | None = None
) -> Array:
    """The red-blue ratio above which each cell is cloud. It starts a fixed step below grey.

    With some blue it rises to halfway between the bluest and the whitest sky, and round the sun to
    above the clear sky's pattern. Elsewhere cloud can imitate the pattern, so that counts only in a
    sky that is mostly blue. A pattern that was `learned` from clear days counts in any picture.
    """
    some, mostly = (
        np.interp(colours.blue_share, shares, (0, 1)) for shares in (_SOME_BLUE, _MOSTLY_BLUE)
    )
    clear, bluest = terms @ colours.pattern, colours.bluest
    if learned is not None:
        usual = terms @ learned
        # The bright parts of a clear sky vary daily, so thin cloud is detected from the deepest
        # blue.
        veil = max(bluest - usual.min() - _HAZE, 0)
        clear, bluest = clear - veil, bluest - veil
    plain = colours.grey - _BLUEST_CLOUD
    plain += some * max((bluest + colours.whitest) / 2 - plain, 0)
    aureole = np.exp(-np.square(np.square(from_sun_deg / _AUREOLE_DEG)))
    threshold = plain + np.maximum(mostly, some * aureole) * np.maximum(
        clear + _CONTRAST - plain, 0
    )
    if learned is not None:
        threshold = np.maximum(threshold, np.minimum(usual + _ON_PATTERN, colours.grey - _CONTRAST))
    return np.asarray(threshold, np.float32)


def doubtful_share(
    ratio: Array, colours: SkyColours, terms: Array, from_sun_deg: Array, learned: Array | None
) -> float:
    """Half the range of a sample's cloudy share, from a lenient threshold to a strict one."""
    shares = []
    for sign in (-1, 1):
        shifted = colours._replace(blue_share=colours.blue_share + sign * _SHARE_ERROR)
        limit = cloud_threshold(shifted, terms, from_sun_deg, learned) + sign * _THRESHOLD_ERROR
        shares.append(float(np.mean(ratio > limit)))
    return (shares[0] - shares[1]) / 2


def roughness(log_brightness: Array, sky: Array) -> Array:
    """How far each cell, of about 4°, is from its neighbours' mean; 0 at the edge of the `sky`."""
    inner = cv2.erode(sky.view(np.uint8), np.ones((3, 3), np.uint8))
    return np.asarray(np.abs(cv2.Laplacian(log_brightness, -1)) * inner / 4)


def cloudiness(ratio: Array, threshold: Array, clear: Array, whitest: float) -> Array:
    """0 at the `clear` sky's ratio and 1 at the whitest cloud's; NaN where the two are alike."""
    clear = np.minimum(clear, threshold - _DISTINCT)
    share = np.clip((ratio - clear) / np.maximum(whitest - clear, np.float32(_DISTINCT)), 0, 1)
    return np.where(clear < whitest - _DISTINCT, share, np.float32(np.nan))


def without_flare(ratio: Array, green_ratio: Array, some: Array) -> Array:
    """The ratio, lowered where red has risen without green, as in lens flare and red text.

    Cloud whitens both. The cells at the flat indices `some` give the usual relation of the two.
    """
    red, green = ratio.take(some), green_ratio.take(some)
    slope = red.std() / max(green.std(), 1e-3)
    implied = (green_ratio - green.mean()) * slope + red.mean()
    return np.asarray(np.minimum(ratio, implied + _FLARE), np.float32)


def _lower_envelope(ratio: Array, terms: Array) -> Array:
    """Fits the clear sky's pattern by least squares, in which whiter cells lose weight."""
    glows, weights = terms[:, 1:].astype(float), np.ones(len(ratio))
    for leniency in (4, 2, 1.5, 1, 1):
        weights /= weights.sum()
        mean_glows, mean, root = weights @ glows, weights @ ratio, np.sqrt(weights)
        fitted = nnls((glows - mean_glows) * root[:, None], (ratio - mean) * root, maxiter=200)[0]
        excess = np.maximum(ratio - mean - (glows - mean_glows) @ fitted, 0)
        weights = 1 / np.square(1 + np.square(excess / (leniency * _ON_PATTERN)))
    return np.append(mean - mean_glows @ fitted, fitted).astype(np.float32)
