"""Tracks to fit a lens on, and the measures of a fitted lens."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import cv2
import numpy as np

from skyimagerd.config.optics import SensorConfig
from skyimagerd.config.schema import Config
from skyimagerd.config.site import StationConfig
from skyimagerd.formats.pictures import find_captures, read_capture
from skyimagerd.physics import fisheye
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.observe.capture import observe
from skyimagerd.records import Capture, Frame, SunSpot
from skyimagerd.simulation.clouds import CloudSky
from skyimagerd.simulation.cmos import Cmos
from skyimagerd.simulation.station import SimulatedStation
from tests.needs import shared_data

ALMERIA = StationConfig(id="psa", latitude=37.0916, longitude=-2.3636, altitude=491)
STANFORD = StationConfig(id="stanford", latitude=37.4241, longitude=-122.1742)


def real_observations(folder, site, zone, every=1, detail_every=5):
    config = Config(station=site, files={"timezone": zone})
    captures, _ = find_captures(shared_data(folder), config.files.zone)
    observations = (
        observe(read_capture(each, config), config.sensor) for each in captures[::every]
    )
    return [
        o if n % detail_every == 0 else replace(o, detail=None) for n, o in enumerate(observations)
    ]


def drawn_track(site, optics, day, hours=(0, 24), days=1, step_s=300, cloud=0.3, size=(480, 400)):
    """The true fisheye, and observations of one rendered sky with spots drawn along the track.

    `hours` are solar time. Spots scatter by 0.3 px, and a share `cloud` of them lie anywhere.
    """
    midnight = datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(
        hours=site.longitude / 15
    )
    station = SimulatedStation(site, Cmos(size, optics), CloudSky(site, "overcast"), rows=24)
    picture = observe(station.capture(midnight + timedelta(hours=12)), SensorConfig())
    seconds = np.arange(hours[0] * 3600, hours[1] * 3600, step_s)
    times = midnight.timestamp() + (86_400 * np.arange(days)[:, None] + seconds).ravel()
    sun = sun_at(site, times)
    times, towards = times[sun.elevation > 3], sun.direction[sun.elevation > 3]
    random = np.random.default_rng(0)
    anywhere = fisheye.direction(*random.uniform((10, 0), (90, 360), (len(times), 2)).T)
    towards = np.where(random.random((len(times), 1)) < cloud, anywhere, towards)
    pixels = np.column_stack(station.fisheye.pixel(towards))
    pixels += random.normal(0, 0.3 / 2**0.5, pixels.shape)
    observations = [
        replace(picture, time=datetime.fromtimestamp(time, UTC), spot=SunSpot(x, y, 30, 0.9))
        for time, (x, y) in zip(times, pixels, strict=True)
    ]
    return station.fisheye, observations


def veiled_day(site, optics, day):
    """The true fisheye, and observations of a dark overcast sky under a white caption.

    The sun shows through as a faint disc, 30 codes bright. Every sixth picture has a clipped streak
    of cloud some degrees from it.
    """
    start = datetime.fromisoformat(day).replace(hour=6, tzinfo=UTC)
    camera = Cmos((480, 400), optics, exposure_us=120, caption=True)
    station = SimulatedStation(site, camera, CloudSky(site, "overcast"), rows=24)
    sky = station.capture(start + timedelta(hours=6)).bracket[0].pixels
    rows, columns = np.indices(sky.shape[:2])
    random, observations = np.random.default_rng(0), []
    for step in range(60):
        time = start + timedelta(minutes=10 * step)
        x, y = station.fisheye.pixel(sun_at(site, time.timestamp()).direction)
        squared = (columns - x) ** 2 + (rows - y) ** 2
        veiled = 30 * np.exp(-squared / 12) + 30 * np.exp(-squared / 1500)
        pixels = np.minimum(sky + veiled[..., None], 255).astype(np.uint8)
        if step % 6 == 0:
            place = np.rint(random.normal((x, y), 8)).astype(int).tolist()
            cv2.ellipse(pixels, place, (16, 5), 30 * step, 0, 360, (255, 255, 255), cv2.FILLED)
        observations.append(observe(Capture(time, (Frame(pixels),)), SensorConfig()))
    return station.fisheye, observations


def sky_error_px(lens, true_fisheye):
    """The RMS distance between two lenses' pictures of the whole sky, by solid angle."""
    sky = fisheye.direction(np.degrees(np.arcsin(np.linspace(0, 1, 500))), 137.5 * np.arange(500))
    misses = np.subtract(fisheye.project(lens, sky), true_fisheye.pixel(sky))
    return float(np.sqrt((misses**2).sum(axis=0).mean()))


def misses_px(lens, site, observations):
    """How far each observation's spot lies from where the lens puts the sun."""
    sun = sun_at(site, [each.time.timestamp() for each in observations])
    spots = np.array([(each.spot.x, each.spot.y) for each in observations])
    return np.hypot(*(np.array(fisheye.project(lens, sun.direction)) - spots.T))


def held_out_misses_px(fit, site, observations, blocks):
    """The misses in each block of time, by the lens that `fit` finds on the other blocks."""
    misses = []
    for block in np.array_split(np.arange(len(observations)), blocks):
        start, stop = block[0], block[-1] + 1
        lens = fit(observations[:start] + observations[stop:])
        misses.append(misses_px(lens, site, observations[start:stop]))
    return np.concatenate(misses)


def stamped_later(observations, hours):
    return [replace(each, time=each.time + timedelta(hours=hours)) for each in observations]
