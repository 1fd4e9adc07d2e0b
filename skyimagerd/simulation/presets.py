"""Cameras with different flaws."""

from dataclasses import replace

from skyimagerd.errors import InputError
from skyimagerd.records.observation import Window
from skyimagerd.simulation.ccd import Ccd, SmearTraits
from skyimagerd.simulation.cmos import Cmos
from skyimagerd.simulation.filtered import Filtered
from skyimagerd.simulation.optics import SimulatedOptics
from skyimagerd.simulation.sensor import MAX_SIDE_PX

MIN_WIDTH_PX = 64

Preset = Ccd | Cmos | Filtered

PRESETS: dict[str, Preset] = {
    # The paper's camera: a large sensor whose bracket is cropped.
    "ccd-usi": Ccd(
        size=(2048, 2048),
        crop=Window(150, 150, 1748, 1748),
        optics=SimulatedOptics(
            centre=(0.5021, 0.4968), radius=0.418, north_deg=-7.3, tilt_deg=0.6, tilt_azimuth_deg=40
        ),
        seed=1,
    ),
    # Mounted askew and turned, with more glare and smear that falls from left to right.
    "ccd-tilted": Ccd(
        size=(1024, 1024),
        optics=SimulatedOptics(
            centre=(0.488, 0.511), radius=0.452, north_deg=141, tilt_deg=2.5, tilt_azimuth_deg=250,
            distortion=-0.03, field_deg=184, rolloff=0.2, stray_fraction=0.048, glare_width_deg=6,
            specks=0.16, blur_px=1.0,
        ),
        smear=SmearTraits(
            area=0.55, slope=-0.3, ripple=0.09, waves=3.6, step=-0.14, elevation=-0.15,
            exponent=0.98, colours=(0.7, 0.5),
        ),
        bayer="RGGB", sensitivity=(2.4e-4, 3.3e-4, 3.0e-4), crosstalk=0.07, dark_level=64.3,
        read_noise=2.4, nonlinearity=0.08, tap_gain=0.98, tap_offset=0.6, bloom_deg=0.5, seed=2,
    ),
    # Small, oblong and mirrored, with an odd crop that shifts the Bayer phase.
    "ccd-mirrored": Ccd(
        size=(800, 600),
        crop=Window(111, 13, 580, 574),
        discards_frame=False,
        optics=SimulatedOptics(
            projection="equidistant", centre=(0.503, 0.497), radius=0.345, north_deg=263,
            tilt_deg=1.2, tilt_azimuth_deg=130, distortion=0.02, mirrored=True, rolloff=0.08,
            stray_fraction=0.021, glare_width_deg=3, specks=0.07, blur_px=1.25,
        ),
        smear=SmearTraits(
            area=1.3, slope=0.1, ripple=0.12, waves=1.4, step=0.2, elevation=0.22, exponent=1.02,
            colours=(0.88, 0.65),
        ),
        bayer="BGGR", sensitivity=(4.0e-4, 4.2e-4, 3.0e-4), crosstalk=0.03, dark_level=24.8,
        read_noise=2.0, nonlinearity=0.03, tap_gain=1.02, tap_offset=-0.4, bloom_deg=0.25, seed=3,
    ),
    # Seven frames behind a dense filter, under which the clear sky is a few dozen counts.
    "cmos-filtered": Filtered(
        optics=SimulatedOptics(
            centre=(0.507, 0.492), radius=0.44, north_deg=57, tilt_deg=0.9, tilt_azimuth_deg=200,
            distortion=0.015, rolloff=0.1, stray_fraction=0.025, glare_width_deg=3.5, specks=0.08,
        ),
        seed=11,
    ),
    # A sun so sharp that it aliases on the mosaic, a long lag, strong glare and a warm sensor.
    "cmos-sharp": Filtered(
        size=(960, 720),
        optics=SimulatedOptics(
            projection="equidistant", centre=(0.496, 0.505), radius=0.355, north_deg=228,
            tilt_deg=2.0, tilt_azimuth_deg=70, distortion=-0.025, mirrored=True, field_deg=184,
            rolloff=0.22, stray_fraction=0.048, glare_width_deg=6, specks=0.14, blur_px=0.75,
        ),
        bayer="GBRG", exposures_us=(10, 70, 500, 3500, 25_000, 180_000), sun_peak=0.7,
        colours=(1.0, 0.9, 0.55), crosstalk=0.08, lag_us=13.7, jitter_us=0.2, dark_level=168.4,
        dark_wander=0.9, row_noise=0.5, dark_shading=-1.5, dark_current=12, hot=3e-4, stuck=1.5e-5,
        read_noise=2.2, electrons_per_count=2.6, nonlinearity=0.05, seed=12,
    ),
    # A surveillance camera at one exposure, whose frame cuts off the circle.
    "jpeg-fixed": Cmos(
        size=(640, 480),
        optics=SimulatedOptics(
            projection="equidistant", centre=(0.512, 0.492), radius=0.39, north_deg=184,
            tilt_deg=1.0, tilt_azimuth_deg=310, distortion=-0.02, rolloff=0.1, stray_fraction=0.032,
        ),
        exposure_us=300, sensitivity=(1.1e-5, 1.0e-5, 0.85e-5), ceiling=245, caption=True, seed=4,
    ),
    # A hobby camera that meters for itself and whose gamma is not quite sRGB.
    "jpeg-auto": Cmos(
        size=(512, 512),
        optics=SimulatedOptics(
            centre=(0.494, 0.507), radius=0.47, north_deg=32, tilt_deg=1.8, tilt_azimuth_deg=95,
            distortion=0.03, mirrored=True, field_deg=183, rolloff=0.18, stray_fraction=0.045,
            glare_width_deg=5,
        ),
        sensitivity=(0.9e-5, 1.0e-5, 1.08e-5), gamma=2.2, quality=85, seed=5,
    ),
    # A consumer camera that brackets, through a contrasty curve of its maker's own.
    "jpeg-bracket": Cmos(
        size=(512, 512),
        optics=SimulatedOptics(
            centre=(0.503, 0.496), radius=0.46, north_deg=101, tilt_deg=0.8, tilt_azimuth_deg=200,
            rolloff=0.12, stray_fraction=0.03,
        ),
        exposure_us=60, bracket=(1, 4, 16), contrast=0.7, seed=8,
    ),
}  # fmt: skip


def preset(name: str, width: int | None = None) -> Preset:
    """The camera of that name, on a sensor `width` pixels wide if that is given."""
    if name not in PRESETS:
        raise InputError(f"there is no simulated camera {name!r}; there are {', '.join(PRESETS)}")
    camera = PRESETS[name]
    if width is None:
        return camera
    if not MIN_WIDTH_PX <= width <= MAX_SIDE_PX or width % 2:
        raise InputError(
            f"a simulated camera's width is even and from {MIN_WIDTH_PX} to {MAX_SIDE_PX} pixels,"
            f" not {width}"
        )
    scale = width / camera.size[0]
    if isinstance(camera, Ccd) and camera.crop:
        camera = replace(camera, crop=Window(*(int(side * scale) for side in camera.crop)))
    return replace(camera, size=(width, 2 * round(camera.size[1] * scale / 2)))
