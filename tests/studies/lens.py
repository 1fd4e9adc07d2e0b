"""How well the lens is found with no guess."""

import time

import numpy as np

from skyimagerd.calibration.lens.fit import fit_lens
from skyimagerd.config.optics import LensConfig
from skyimagerd.records import Lens
from skyimagerd.simulation.optics import SimulatedOptics
from skyimagerd.simulation.presets import PRESETS
from tests.calibration.lens_cases import (
    ALMERIA,
    STANFORD,
    drawn_track,
    held_out_misses_px,
    misses_px,
    real_observations,
    sky_error_px,
    veiled_day,
)
from tests.campaign import PAYERNE, Campaign

# The rough lenses that come with the pictures.
ALMERIA_LENS = Lens(
    projection="equidistant", centre=(1089.3, 1002.8), radius_px=1039, north_deg=185.4
)
STANFORD_LENS = Lens(projection="equidistant", centre=(30, 29), radius_px=29, north_deg=14)
CAMPAIGNS = {
    "one overcast and two clear days": {"days": (13, 24, 27)},
    "a day of broken cloud": {"days": (5,), "weather": ("broken",)},
    "90 clear minutes": {"days": (24,), "hours": (9, 10.5), "cadence_s": 120},
}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def simulated():
    print("Simulated: RMS error over the whole sky, in px")
    for camera in PRESETS:
        for name, options in CAMPAIGNS.items():
            campaign = Campaign(camera, **options)
            observations = [sample.observation for sample in campaign.samples()]
            lens, true = (
                fit_lens(observations, PAYERNE, LensConfig()).lens,
                campaign.station.fisheye,
            )
            error = sky_error_px(lens, true)
            print(f"  {camera:13} {name:32} {error:5.2f} ({error * 90 / true.radius_px:.2f}°)")


def real(name, site, observations, published):
    def fit(seen):
        return fit_lens(seen, site, LensConfig()).lens

    print(f"Real, {name}: distance from spot to sun in px, {len(observations)} pictures")
    rows = {
        f"{n} blocks, each held out": held_out_misses_px(fit, site, observations, n)
        for n in (6, 3, 2)
    }
    rows["all fitted"] = misses_px(fit(observations), site, observations)
    rows["the rough lens supplied"] = misses_px(published, site, observations)
    for label, misses in rows.items():
        print(f"  {label:26} RMSE {rms(misses):5.2f}  median {np.median(misses):5.2f}")
    print(f"  {fit(observations)}")


def under_cloud():
    """One cloudy day's lens, judged by the sun's discs, beside one from its ragged suns alone."""
    print("Real, Stanford's cloudy days: median distance from disc to sun in px (1 px is about 1°)")
    for day in ("2017-05-24", "2017-09-22", "2017-12-29", "2018-02-01"):
        seen = real_observations(f"stanford-days/cloudy/{day}", STANFORD, "UTC")
        discs = [each for each in seen if each.spot.area_px and each.spot.roundness > 0.75]
        ragged = [each for each in seen if not each.spot.area_px or each.spot.roundness < 0.55]
        for name, chosen in (("all", seen), ("no discs", ragged)):
            fit = fit_lens(chosen, STANFORD, LensConfig())
            miss = np.median(misses_px(fit.lens, STANFORD, discs)) if fit.count else np.nan
            print(f"  {day} {name:9} {fit.count:3} spots of {len(chosen):3} used: {miss:.1f}")
    true, seen = veiled_day(PAYERNE, SimulatedOptics(radius=0.39), "2021-06-10")
    fit = fit_lens(seen, PAYERNE, LensConfig())
    error = sky_error_px(fit.lens, true) * 90 / true.radius_px
    print(f"Simulated, a veiled sun: {fit.count} spots of {len(seen)}, {error:.2f}° over the sky")


def speed():
    _, observations = drawn_track(
        PAYERNE, SimulatedOptics(radius=0.4), "2021-01-01", days=365, step_s=750
    )
    started = time.process_time()
    fit_lens(observations, PAYERNE, LensConfig())
    print(
        f"{len(observations)} observations of a year: {time.process_time() - started:.1f} s of CPU"
    )


if __name__ == "__main__":
    simulated()
    real("Almería", ALMERIA, real_observations("almeria/images", ALMERIA, "+01:00"), ALMERIA_LENS)
    stanford = real_observations("stanford/frames", STANFORD, "UTC")
    real("Stanford", STANFORD, stanford, STANFORD_LENS)
    under_cloud()
    speed()
