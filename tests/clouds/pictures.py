"""Pictures of skies whose cloud is known: drawn ones, and real panoramas seen through a fisheye."""

import csv
from datetime import UTC, datetime

import cv2
import numpy as np

from skyimagerd.config import Config
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Frame
from tests.needs import shared_data

SITE = {"id": "roof", "latitude": 46.8, "longitude": 6.9}
CONFIG = Config(station=SITE)
NOON = datetime(2021, 6, 21, 11, 34, tzinfo=UTC)
WIDTH, HEIGHT, CENTRE, RADIUS = 240, 200, (124, 98), 90
_DOWN, _ACROSS = np.indices((HEIGHT, WIDTH))
# Equidistant, with north up and east to the left.
ZENITH_DEG = 90 * np.hypot(_ACROSS - CENTRE[0], _DOWN - CENTRE[1]) / RADIUS
AZIMUTH_DEG = np.degrees(np.arctan2(CENTRE[0] - _ACROSS, CENTRE[1] - _DOWN)) % 360
LENS = {"projection": "equidistant", "centre": CENTRE, "radius_px": RADIUS, "north_deg": 0}
SUN = (124, 121)


def drawn_sky(cloud=None, sun=SUN):
    """Linear RGB: blue that pales towards the sun and the horizon, and grey where `cloud` is."""
    from_sun = np.hypot(_ACROSS - sun[0], _DOWN - sun[1])
    white = 0.5 * np.exp(-from_sun / 12) + 0.1 * np.exp((ZENITH_DEG - 90) / 10) + 9 * (from_sun < 4)
    rgb = np.array([0.05, 0.1, 0.2]) + white[..., None]
    if cloud is not None:
        rgb[cloud] = (0.39, 0.4, 0.41)
    return rgb * (ZENITH_DEG < 90)[..., None]


def panorama(name, balance=(1, 1, 1)):
    folder = shared_data("skies")
    rows = csv.DictReader((folder / "skies.csv").read_text().splitlines())
    row = next(row for row in rows if row["file"].startswith(name))
    whole = cv2.imread(str(folder / row["file"]), cv2.IMREAD_UNCHANGED)[..., ::-1].copy()
    x, y = np.float32(AZIMUTH_DEG / 360 * 1024), np.float32(ZENITH_DEG / 180 * 512)
    rgb = cv2.remap(whole, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP) * balance
    return rgb * (0.08 / np.median(rgb[ZENITH_DEG < 80])) * (ZENITH_DEG < 90)[..., None]


def srgb(rgb):
    linear = np.clip(rgb, 0, 1)
    encoded = np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return np.rint(255 * encoded).astype(np.uint8)


def capture(rgb, time=NOON):
    return Capture(time, (Frame(srgb(rgb)),))


def clouds_in(rgb, config=CONFIG, calibration=None):
    return Processor(config, calibration).clouds(capture(rgb))


def save(path, rgb):
    path.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(path), srgb(rgb)[..., ::-1])
