"""Small readings and observations for the tests of the store and the outputs."""

from datetime import UTC, datetime, timedelta

import numpy as np

from skyimagerd.config import Config
from skyimagerd.records import (
    Irradiance,
    Observation,
    Reading,
    SkyGrid,
    Stripe,
    SunSpot,
    Window,
)

NOON = datetime(2016, 6, 23, 12, tzinfo=UTC)
STATION = {"id": "roof", "latitude": 46.815, "longitude": 6.944, "altitude": 491}


def config_for(state_dir, **sections):
    return Config.model_validate({"station": STATION, "state_dir": state_dir} | sections)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def reading(seconds=0, ghi=812.3, dni=790.0, dhi=101.5, **rest):
    return Reading(at(seconds), "roof", Irradiance(ghi, dni, dhi), **rest)


def grid(side, cell_px, seed=0):
    rng = np.random.default_rng(seed)
    rgb = rng.lognormal(-3, 0.3, (side, side, 3)).astype(np.float32)
    return SkyGrid(rgb, np.zeros((side, side), np.float32), (0, 0), cell_px)


def observation(seconds=0, side=8, detail=False):
    return Observation(
        time=at(seconds),
        kind="raw",
        size=(2048, 2048),
        window=Window(150, 150, 1748, 1748),
        sky=grid(side, 2048 // side),
        around_sun=grid(4, 8, seed=1),
        spot=SunSpot(1011.5, 1290.25, 310.0, 0.97),
        stripe=Stripe(1011.4, 420.0, 1130.0, 2.5, 1.1, found=True, saturated=False),
        full_scale=1.15,
        exposure_us=3000.0,
        detail=grid(16, 128, seed=2) if detail else None,
    )
