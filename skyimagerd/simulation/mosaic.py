"""The light on a Bayer sensor's pixels, which CCD and CMOS then read out in their own ways."""

import numpy as np

from skyimagerd.physics.arrays import Array
from skyimagerd.simulation.optics import Dome, SunImage
from skyimagerd.simulation.scene import SimulatedScene


def bayer_channels(bayer: str) -> Array:
    """The colour (0 to 2) of each pixel of the 2 × 2 cell."""
    return np.array(["RGB".index(letter) for letter in bayer]).reshape(2, 2)


def mosaic_light(
    dome: Dome, scene: SimulatedScene, soiling: float, response: Array, channels: Array, gain: Array
) -> tuple[Array, SunImage | None]:
    """Counts per µs at each pixel, and the sun's image. `dome` samples each 2 × 2 pixels once."""
    rgb, light = dome.sky(scene, soiling, response), np.empty_like(gain)
    for (row, column), channel in np.ndenumerate(channels):
        light[row::2, column::2] = rgb[..., channel]
    light *= dome.transmission(soiling)
    light *= gain
    if sun := dome.sun(scene, soiling):
        rows, columns = np.ogrid[sun.patch]
        light[sun.patch] += sun.radiance * (response @ sun.colour)[channels[rows % 2, columns % 2]]
    return light, sun
