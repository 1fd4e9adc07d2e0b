from datetime import UTC, datetime

import cv2
import numpy as np
import pytest

from skyimagerd.config.optics import SensorConfig
from skyimagerd.processor.observe.capture import observe
from skyimagerd.records import Capture, Frame

ROWS, COLUMNS = np.indices((600, 600))
SUN = (380, 240)


def glow(height, width, x=SUN[0], y=SUN[1]):
    return height * np.exp(-0.5 * ((COLUMNS - x) ** 2 + (ROWS - y) ** 2) / width**2)


def grey(codes):
    return np.repeat(np.minimum(codes, 255).astype(np.uint8)[..., None], 3, axis=2)


def spot_of(pixels):
    return observe(Capture(datetime.now(UTC), (Frame(pixels),)), SensorConfig()).spot


@pytest.mark.parametrize("colour", [(255, 255, 255), (255, 0, 0), (0, 255, 0)])
def test_text_on_the_sky_does_not_hide_a_veiled_sun(colour):
    pixels = grey(50 + glow(30, 60) + glow(25, 4))
    cv2.putText(pixels, "2021-06-10 12:00:00", (60, 480), cv2.FONT_HERSHEY_SIMPLEX, 0.6, colour)
    spot = spot_of(pixels)
    assert (spot.x, spot.y, spot.area_px) == pytest.approx((*SUN, 0), abs=0.7)


def test_a_tiny_clipped_sun_is_not_taken_for_text():
    spot = spot_of(grey(10 + glow(60, 20) + glow(400, 2) + glow(50, 60, 150, 400)))
    assert (spot.x, spot.y) == pytest.approx(SUN, abs=0.5)
    assert spot.area_px > 0


def test_the_sun_is_found_at_one_end_of_a_clipped_cloud():
    codes = 100 + glow(130, 40)
    cloud = cv2.ellipse(np.zeros((600, 600), np.uint8), (300, 240), (130, 35), 0, 0, 360, 1, -1)
    spot = spot_of(grey(np.where(cloud, 242 + glow(13, 15), codes)))
    assert spot.roundness < 0.5
    assert (spot.x, spot.y) == pytest.approx(SUN, abs=3)
