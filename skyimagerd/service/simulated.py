"""The camera of `camera.kind: simulated`: one that fits the rest of the configuration."""

from dataclasses import replace

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.records import Window
from skyimagerd.simulation.ccd import Ccd
from skyimagerd.simulation.presets import MIN_WIDTH_PX, PRESETS
from skyimagerd.simulation.sensor import MAX_SIDE_PX
from skyimagerd.simulation.station import SimulatedStation


def simulated_camera(config: Config) -> SimulatedStation:
    """The CCD of Kurtz & Kleissl (2017) under broken cloud, with the configured settings.

    It has 2048 × 2048 pixels, or as many as put `lens.centre` in the middle.
    """
    ccd, camera, sensor = PRESETS["ccd-usi"], config.camera, config.sensor
    assert isinstance(ccd, Ccd)
    assert camera
    ccd = replace(
        _with_lens(ccd, config),
        crop=Window(**camera.crop.model_dump()) if camera.crop else None,
        exposures_us=camera.exposures_us,
        smear_exposure_us=camera.smear_exposure_us or ccd.smear_exposure_us,
        bayer=sensor.bayer,
        bit_depth=sensor.bit_depth,
        dark_level=ccd.dark_level if sensor.dark_level is None else sensor.dark_level,
    )
    width, height = ccd.size
    if (crop := ccd.crop) and (crop.x + crop.width > width or crop.y + crop.height > height):
        raise InputError(f"camera.crop does not fit the simulated {width} × {height} px sensor")
    return SimulatedStation(config.station, ccd, skyline=config.horizon)


def _with_lens(ccd: Ccd, config: Config) -> Ccd:
    given = config.lens.model_dump(exclude_none=True)
    width, height = ccd.size
    if centre := given.pop("centre", None):
        width, height = (2 * round(middle) for middle in centre)
        if not MIN_WIDTH_PX <= min(width, height) <= max(width, height) <= MAX_SIDE_PX:
            raise InputError(
                f"lens.centre asks for a simulated sensor of {width} × {height} px; "
                f"each side can have {MIN_WIDTH_PX} to {MAX_SIDE_PX}"
            )
        given = {"centre": (centre[0] / width, centre[1] / height), "tilt_deg": 0.0} | given
    if radius_px := given.pop("radius_px", None):
        given["radius"] = radius_px / width
    return replace(ccd, size=(width, height), optics=replace(ccd.optics, **given))
