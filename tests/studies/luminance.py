"""The `luminance` method beside Dev et al.'s method as printed, on pictures that no fit saw."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd

from skyimagerd.config.files import FilesConfig
from skyimagerd.config.optics import SensorConfig
from skyimagerd.config.site import StationConfig
from skyimagerd.formats.stations import ReferenceSeries, read_station_file
from skyimagerd.methods.luminance.estimate import luminance_ghi
from skyimagerd.methods.luminance.fit import fit_luminance
from skyimagerd.physics import fisheye
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.observe.capture import observe
from skyimagerd.records import Capture, Frame, Lens, Reference, Sample
from skyimagerd.simulation.cumulus import CumulusSky
from skyimagerd.simulation.cumulus_field import Weather
from skyimagerd.simulation.presets import preset
from skyimagerd.simulation.station import SimulatedStation
from tests.campaign import PAYERNE, Campaign, payerne_sky
from tests.needs import shared_data

STANFORD = StationConfig(id="stanford", latitude=37.4241, longitude=-122.1742)
ALMERIA = StationConfig(id="almeria", latitude=37.0916, longitude=-2.3636, altitude=491)
# The array's power in kW times this is roughly the irradiance on it.
W_PER_KW = 37


class PictureAnalysis(NamedTuple):
    """`printed` is Dev's luminance, taken from the pixels apart from the code under test."""

    sample: Sample
    truth: float
    printed: float


def printed_luminance(frame, lens, sun):
    """Sections 3.1 to 3.3: 5000 random points round the largest patch with red above 240."""
    _, _, patches, centres = cv2.connectedComponentsWithStats(np.uint8(frame.pixels[..., 0] > 240))
    axis = sun.direction
    if len(patches) > 1:
        seen, _ = fisheye.unproject(lens, *centres[1 + patches[1:, cv2.CC_STAT_AREA].argmax()])
        axis = seen if seen[2] > 0 else axis
    first, second = np.random.default_rng(0).random((2, 5000))
    points = fisheye.direction(90 - np.degrees(np.arccos(np.sqrt(second))), 360 * first)
    across = np.cross(axis, [0, 0, 1]) / np.hypot(*axis[:2])
    points = points @ [across, np.cross(axis, across), axis]
    x, y = np.rint(fisheye.project(lens, points[points[:, 2] > 0])).astype(int)
    inside = (x >= 0) & (x < frame.pixels.shape[1]) & (y >= 0) & (y < frame.pixels.shape[0])
    coded = frame.pixels[y[inside], x[inside]] @ [0.2126, 0.7152, 0.0722]
    exposure = (frame.exposure_us or 1) * frame.gain
    return np.mean(255 * (coded / 255) ** 2.2) / exposure * sun.direction[2]


def picture(capture, truth, site, lens, metadata=True):
    if not metadata:
        capture = Capture(capture.time, (Frame(capture.bracket[0].pixels),))
    observation = replace(observe(capture, SensorConfig()), detail=None)
    printed = printed_luminance(capture.bracket[0], lens, sun_at(site, capture.time.timestamp()))
    return PictureAnalysis(Sample(observation, Reference(truth)), truth, printed)


def simulated(camera, sky, days, cadence_s, metadata=True, width=320):
    station = SimulatedStation(PAYERNE, preset(camera, width), sky, rows=48)
    lens = Lens(**station.settings(lens=True)["lens"])
    times = Campaign(camera, days, cadence_s, min_elevation=8).times()
    ghi = [station.truth(time).ghi for time in times]
    captures = zip(map(station.capture, times), ghi, strict=True)
    return [picture(*each, PAYERNE, lens, metadata) for each in captures], lens


def cumulus(seed, cover):
    return CumulusSky(
        PAYERNE, Weather(seed, cover, (6, 3)), datetime(2016, 6, 21, tzinfo=UTC).timestamp(), 0.2
    )


def with_sparse_reference(pictures, every):
    """The fit sees only every so many rows, interpolated as a station file would be."""
    rows = {each.sample.observation.time: each.truth for each in pictures[::every]}
    series = ReferenceSeries(pd.Series(rows).to_frame("ghi"))
    observations = [each.sample.observation for each in pictures]
    return [
        each._replace(sample=Sample(observation, series.at(observation.time)))
        for each, observation in zip(pictures, observations, strict=True)
    ]


def real_picture(path, time, truth, site, lens):
    frame = Frame(cv2.imread(str(path), cv2.IMREAD_COLOR_RGB))
    return picture(Capture(time, (frame,)), truth, site, lens)


def stanford():
    """The frames within a minute of a value of the PV array's power."""
    lens = Lens(projection="equidistant", centre=(30, 29), radius_px=29, north_deg=14)
    power = pd.read_csv(shared_data("stanford/pv_15min.csv"))
    pictures = []
    for time, kw in zip(pd.to_datetime(power["time"], utc=True), power["pv_kw"], strict=True):
        time = time.round("2min").to_pydatetime()
        path = shared_data("stanford/frames") / f"{time:%Y%m%dT%H%M%SZ}.png"
        if path.exists():
            pictures.append(real_picture(path, time, kw * W_PER_KW, STANFORD, lens))
    return pictures, lens


def almeria():
    lens = Lens(projection="equidistant", centre=(1089.3, 1002.8), radius_px=1039, north_deg=185.4)
    series = read_station_file(shared_data("almeria/reference.csv"), FilesConfig(timezone="+01:00"))
    pictures = []
    for path in sorted(shared_data("almeria/images").glob("*.jpg"))[::10]:
        time = datetime.strptime(path.name[:14] + "+0100", "%Y%m%d%H%M%S%z").astimezone(UTC)
        truth = series.at(time).ghi
        pictures.append(real_picture(path, time, truth, ALMERIA, lens))
    return pictures, lens


def halves(pictures):
    early, late = pictures[: len(pictures) // 2], pictures[len(pictures) // 2 :]
    return [(early, late), (late, early)]


def rmse(splits, site, lens):
    """W/m² of Dev as printed, of the mean clear-sky index, and of ours, over (fit, score) pairs."""
    errors = []
    for seen, unseen in splits:
        model = fit_luminance([each.sample for each in seen], site, lens).model
        seen = [each for each in seen if each.sample.reference]
        ghi = [each.sample.reference.ghi for each in seen]
        cubic = np.polynomial.Polynomial.fit([each.printed for each in seen], ghi, 3)
        clear = sun_at(site, [each.sample.observation.time.timestamp() for each in seen]).clear_ghi
        for (observation, _), truth, printed in unseen:
            sun = sun_at(site, observation.time.timestamp())
            ours = luminance_ghi(observation, model, lens, sun).ghi
            steady = sun.clear_ghi * sum(ghi) / clear.sum()
            errors.append(np.array([cubic(printed), steady, ours], float) - truth)
    return np.sqrt(np.mean(np.square(errors), axis=0))


def report(name, splits, site, lens):
    printed, steady, ours = rmse(splits, site, lens)
    lensless = rmse(splits, site, None)[2]
    print(f"| {name} | {printed:.0f} | {steady:.0f} | {ours:.0f} | {lensless:.0f} |")


def main():
    print("| GHI RMSE, W/m² | Dev as printed | Mean clear-sky index | Ours | Ours, no lens |")
    for camera, metadata in (("jpeg-fixed", True), ("jpeg-auto", True), ("jpeg-auto", False)):
        name = camera if metadata else f"{camera}, no metadata"
        seen, lens = simulated(camera, payerne_sky(), (20, 22), 300, metadata)
        unseen, _ = simulated(camera, payerne_sky(), (26, 29), 300, metadata)
        report(f"Panoramas, other days: {name}", [(seen, unseen)], PAYERNE, lens)
        day, _ = simulated(camera, cumulus(11, 0.45), (21,), 60, metadata)
        report(f"Cumulus, other half: {name}", halves(with_sparse_reference(day, 5)), PAYERNE, lens)
    for name, site, (pictures, lens) in (
        ("Stanford", STANFORD, stanford()),
        ("Almería", ALMERIA, almeria()),
    ):
        report(f"{name}, other half", halves(pictures), site, lens)


if __name__ == "__main__":
    main()
