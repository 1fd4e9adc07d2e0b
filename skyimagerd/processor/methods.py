"""The three methods. `smear` and `hybrid` give GHI, DNI and DHI; `luminance` gives GHI."""

import math
from typing import NamedTuple

from skyimagerd.physics import quality
from skyimagerd.physics.fisheye import project
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.beam import is_extrapolated, smear_factor
from skyimagerd.processor.luminance import luminance_ghi
from skyimagerd.processor.scene import Scene
from skyimagerd.processor.sky import transmission
from skyimagerd.records import Flag, Irradiance, Lens, Observation, Reference, Stripe
from skyimagerd.records.calibration import ErrorBound, SmearModel, Uncertainty
from skyimagerd.records.luminance import LuminanceModel
from skyimagerd.records.reading import CrossCheck

# With the sun lower than this, a small error in DHI makes a large one in the hybrid DNI.
LOW_SUN_DEG = 5.0
_STRIPE_TOLERANCE = 0.04  # Of the lens's radius, which is about 3.5°.
# The camera's DHI and the pyranometer's GHI may differ by this share, and this many W/m², before
# one of them is taken to be wrong.
_CLOSURE_SHARE, _CLOSURE_FLOOR = 0.35, 15.0


class Result(NamedTuple):
    """A method's values and their 95 % bounds. It is valid if it has a GHI."""

    values: Irradiance = Irradiance()
    uncertainty: Irradiance = Irradiance()
    flags: frozenset[Flag] = frozenset()


def smear_method(scene: Scene, model: SmearModel, bounds: Uncertainty) -> Result:
    """Kurtz & Kleissl (2017), eqs. 1 and 7: GHI = DHI_raw − S·DNI + DNI·sin α, DNI = C·β'·h."""
    stripe, sun = scene.observation.stripe, scene.sun
    unusable = Result(flags=frozenset({Flag.STRIPE_UNUSABLE}))
    if stripe is None or stripe.saturated:
        return unusable
    x, y = map(float, project(scene.optics.lens, sun.direction))
    dim_beam = scene.dim_beam
    flags: frozenset[Flag] = frozenset()
    if is_stripe_at_sun(stripe, x, scene.optics.lens):
        counts = getattr(stripe, model.measure) / float(transmission(scene.optics, x, y))
        dni = max(counts * float(smear_factor(model, stripe.column, y, sun.elevation)), 0.0)
        if dim_beam is None:
            dni += scene.cone if model.adds_aureole else 0.0
            if is_extrapolated(model, stripe.column, sun.elevation):
                flags = frozenset({Flag.EXTRAPOLATED})
        elif dni > 2 * dim_beam + _CLOSURE_FLOOR:
            return unusable  # The stripe tells of a bright sun and the picture of a dim one.
        else:
            dni = dim_beam
    elif _blazes(scene):
        return unusable
    else:
        dni = scene.cone  # Too faint to leave a stripe.
    dhi = scene.sky(dni)
    values = Irradiance(dhi + dni * scene.sine, dni, dhi)
    parts = (bounds.smear_ghi, bounds.smear_dni, bounds.dhi)
    widths = Irradiance(*(half_width(part, values, scene.sine, scene.restored) for part in parts))
    if flags:
        # No residual tells the error of a factor outside the range that was fitted.
        widths = Irradiance(dhi=widths.dhi)
    return Result(values, widths, flags)


def hybrid_method(scene: Scene, reference: Reference | None, bounds: Uncertainty) -> Result:
    """Blum et al. (2022), eq. 14: DNI = (GHI − DHI) / sin α, with GHI from the pyranometer."""
    if reference is None or reference.ghi is None or reference.interpolated:
        return Result()
    ghi, dhi_raw = reference.ghi, scene.sky(0.0)
    if dhi_raw > (1 + _CLOSURE_SHARE) * ghi + _CLOSURE_FLOOR:
        return Result(flags=frozenset({Flag.INCONSISTENT}))
    flags: frozenset[Flag] = frozenset()
    dim_beam = scene.dim_beam
    dni: float | None
    if dim_beam is not None and ghi - dhi_raw < _CLOSURE_SHARE * ghi + _CLOSURE_FLOOR:
        # The picture shows that there is no beam to speak of, far more surely than the
        # difference of two instruments does.
        dni = dim_beam
        dhi = max(ghi - dni * scene.sine, 0.0)
        if not quality.diffuse_fits(ghi, dhi_raw, scene.sine):
            flags = frozenset({Flag.INCONSISTENT})
    elif dim_beam is not None:
        # The pyranometer sees a sun and the camera none: dew, a fault, or the edge of a cloud.
        return Result(flags=frozenset({Flag.INCONSISTENT}))
    elif scene.sun.elevation < LOW_SUN_DEG:
        return Result(Irradiance(ghi))
    else:
        implied = float(scene.radiometer.implied_dni(ghi))
        if math.isnan(implied):
            return Result(Irradiance(ghi))
        dhi = min(scene.sky(max(implied, 0.0)), max(ghi, 0.0))
        dni = max(ghi - dhi, 0.0) / scene.sine
    values = Irradiance(ghi, dni, dhi)
    beam_bound = half_width(bounds.hybrid_beam, values, scene.sine, scene.restored)
    dni_bound = None if beam_bound is None else beam_bound / max(scene.sine, 0.05)
    dhi_bound = half_width(bounds.dhi, values, scene.sine, scene.restored)
    return Result(values, Irradiance(None, dni_bound, dhi_bound), flags)


def luminance_method(
    observation: Observation,
    model: LuminanceModel,
    lens: Lens | None,
    sun: Sun,
    bounds: Uncertainty,
) -> Result:
    """Dev et al. (2019), section 3, and its betters: GHI from the picture alone."""
    ghi, extrapolated = luminance_ghi(observation, model, lens, sun)
    if ghi is None:
        return Result()
    values = Irradiance(ghi)
    bound = half_width(bounds.luminance_ghi, values, float(sun.direction[2]))
    return Result(values, Irradiance(bound), frozenset({Flag.EXTRAPOLATED} if extrapolated else ()))


def cross_check(
    scene: Scene, smear: Result | None, reference_ghi: float | None, bounds: Uncertainty
) -> CrossCheck | None:
    """The camera's own GHI, to hold against the pyranometer's, where the camera can tell it."""
    if smear is not None and smear.values.ghi is not None:
        if Flag.EXTRAPOLATED in smear.flags:
            return None
        return CrossCheck(smear.values.ghi, smear.uncertainty.ghi or 0.0)
    dhi, dni = scene.sky(0.0), scene.dim_beam
    # Under a bright sun the sky's light is only a lower limit, which a dead sensor still breaks.
    if dni is None and (reference_ghi is None or reference_ghi > dhi):
        return None
    bound = half_width(bounds.dhi, Irradiance(dhi=dhi), scene.sine)
    return CrossCheck(dhi + (dni or 0.0) * scene.sine, bound or 0.0)


def half_width(
    bound: ErrorBound | None, values: Irradiance, sine: float, restored: float = 0.0
) -> float | None:
    """The 95 % bound that goes with these values, in W/m²."""
    if bound is None:
        return None
    ghi, dni, dhi = values.ghi or 0.0, values.dni or 0.0, values.dhi or 0.0
    terms = (bound.of_dhi * dhi, bound.of_dni * dni, bound.of_beam * dni * sine, bound.of_ghi * ghi)
    return math.hypot(bound.floor, bound.of_saturation * restored, *terms)


def is_stripe_at_sun(stripe: Stripe, sun_column: float, lens: Lens) -> bool:
    return stripe.found and abs(stripe.column - sun_column) < _STRIPE_TOLERANCE * lens.radius_px


def _blazes(scene: Scene) -> bool:
    """Whether the sun saturates even the shortest frame, and so ought to leave a stripe."""
    return scene.observation.spot.area_px > 0 and scene.view.spot_offset_deg < 5
