"""The real pictures and irradiance that the nowcast's tests and study share."""

from datetime import UTC, datetime, timedelta
from functools import cache

import cv2
import numpy as np
import pandas as pd
import pvlib

from skyimagerd.clouds import plane
from skyimagerd.clouds.mask import find_clouds
from skyimagerd.config import Config
from skyimagerd.forecast.inputs import ForecastInput, suns_from
from skyimagerd.forecast.nowcaster import Nowcaster
from skyimagerd.forecast.scoring import score_forecasts
from skyimagerd.formats.stations import ReferenceSeries
from skyimagerd.physics.advection import departures, sample
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor
from skyimagerd.records import Capture, Frame, Reading, Reference
from skyimagerd.records.reading import flat_nowcast
from tests.needs import shared_data

HORIZONS = [1, 2, 5, 10, 15]


def station(latitude, longitude, altitude, **lens):
    site = {"id": "real", "latitude": latitude, "longitude": longitude, "altitude": altitude}
    lens = {"projection": "equidistant"} | lens
    return Config.model_validate(
        {"station": site, "lens": lens, "forecast": {"horizons_min": HORIZONS}}
    )


STANFORD = station(37.4241, -122.1742, 30, centre=(30, 29), radius_px=29, north_deg=14)
ALMERIA = station(37.0916, -2.3636, 491, centre=(1089.3, 1002.8), radius_px=1039, north_deg=185.4)
PAYERNE = station(46.815, 6.944, 491)


def observed(config, path, time):
    pixels = cv2.imread(str(path), cv2.IMREAD_COLOR_RGB)
    return Processor(config).observe(Capture(time, (Frame(pixels),)))


def stanford(frames=slice(None)):
    for path in sorted(shared_data("stanford/frames").iterdir())[frames]:
        yield observed(STANFORD, path, datetime.fromisoformat(path.stem))


def almeria(frames=slice(None)):
    for path in sorted(shared_data("almeria/images").iterdir())[frames]:
        local = datetime.strptime(path.name[:14], "%Y%m%d%H%M%S").replace(tzinfo=UTC)
        yield observed(ALMERIA, path, local - timedelta(hours=1))


def cloud_covers(config, observations, lens):
    """From each picture alone."""
    return [find_clouds(each, lens, config).cover.value for each in observations]


def next_frame_errors(observations):
    """A row for each Stanford frame with moving cloud: RMS errors in the next frame's brightness.

    All that is used comes from earlier frames. The mean of those, which holds the lens's roll-off,
    stays in place, except in `whole`. `reversed` is a control. Sky within 25° of the sun or of the
    horizon is left out, and each cell of the plane counts by its solid angle.
    """
    nowcaster, rows, guesses, total = Nowcaster(STANFORD), [], {}, 0
    rays = plane.plane_directions(plane.PLANE)
    for count, observation in enumerate(observations, 1):
        nowcaster.update(observation, Reading(observation.time, "real"), STANFORD.lens.complete())
        picture = plane.on_plane(
            nowcaster.cloud_view.clouds, nowcaster.cloud_view.lens
        ).log_brightness
        sun = sun_at(STANFORD.station, observation.time.timestamp()).direction
        weights = rays[..., 2] ** 3 * (rays[..., 2] > 0.42) * (rays @ sun < 0.906)
        if guesses:
            rows.append({name: _rms(guess - picture, weights) for name, guess in guesses.items()})
        total = total + picture
        motion = nowcaster.cloud_view.outlook.motion
        is_moving = motion.trust > 0.5 and np.hypot(*motion.mean) > 0.25
        guesses = _next_frames(picture, total / count, motion) if is_moving else {}
    return pd.DataFrame(rows)


def _next_frames(picture, still, motion):
    def moved(values, warping, minutes=2):
        flow = minutes * motion.mean, minutes * motion.perturbation
        return sample(values, departures(plane.PLANE, *flow, 1, warping, False)[0])

    warpings = ("frozen", "forward", "backward", "hybrid")
    return {warping: still + moved(picture - still, warping) for warping in warpings} | {
        "unmoved": picture,
        "whole": moved(picture, "hybrid"),
        "reversed": still + moved(picture - still, "hybrid", -2),
    }


def _rms(error, weights):
    """About the mean, which the camera's automatic exposure sets."""
    return float(np.sqrt(np.cov(error.ravel(), aweights=weights.ravel())))


@cache
def payerne():
    return pvlib.iotools.read_bsrn(shared_data("stations/bsrn-pay0616.dat.gz"))[0]


def forecasts_without_pictures(config, rows, times):
    """A logger's rows through a new nowcaster, which forecasts at `times`."""
    nowcaster, log, flat = Nowcaster(config), ReferenceSeries(rows), []
    for time in times:
        known = log.known_at(time) or Reference(None)
        seen = ForecastInput(suns_from(time.timestamp(), config.station))
        reading = Reading(time, "real", reference_ghi=known.ghi)
        flat.append(flat_nowcast(nowcaster.advance(seen, reading, known.offset_s, log)))
    return pd.DataFrame(flat, times)


def scores_without_pictures(rows, config=PAYERNE, every=1):
    """By component and horizon, for one day's rows."""
    times = rows.index[sun_at(config.station, [t.timestamp() for t in rows.index]).elevation > 0]
    table = forecasts_without_pictures(config, rows, times[::every])
    return pd.concat(
        {c: score_forecasts(table, rows[c], config.station, c) for c in ("ghi", "dni")}
    )
