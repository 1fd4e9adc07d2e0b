"""GHI, DNI and DHI from the sky and the stripe."""

from skyimagerd.methods.protocol import Result
from skyimagerd.methods.smear.bounds import half_widths
from skyimagerd.methods.smear.factor import is_extrapolated, smear_factor
from skyimagerd.methods.smear.model import SmearModel
from skyimagerd.physics.fisheye import project
from skyimagerd.records import Flag, Irradiance
from skyimagerd.records.calibration import Uncertainty
from skyimagerd.sky.scene import Scene, is_stripe_at_sun
from skyimagerd.sky.view import transmission

_STRIPE_NOISE = 15.0  # W/m²


def smear_irradiance(scene: Scene, model: SmearModel, bounds: Uncertainty) -> Result:
    """Kurtz & Kleissl (2017), eqs. 1 and 7: GHI = DHI_raw − S·DNI + DNI·sin α, DNI = C·β'·h."""
    stripe, sun = scene.observation.stripe, scene.sun
    unusable = Result(flags=frozenset({Flag.STRIPE_UNUSABLE}))
    if stripe is None or stripe.saturated:
        return unusable
    x, y = map(float, project(scene.optics.lens, sun.direction))
    dim_beam = scene.dim_beam
    flags: frozenset[Flag] = frozenset()
    column = None
    if is_stripe_at_sun(stripe, x, scene.optics.lens):
        counts = getattr(stripe, model.measure) / float(transmission(scene.optics, x, y))
        dni = max(counts * float(smear_factor(model, stripe.column, y, sun.elevation)), 0.0)
        if dim_beam is None:
            column = stripe.column
            dni += scene.cone if model.adds_aureole else 0.0
            if is_extrapolated(model, stripe.column, sun.elevation):
                flags = frozenset({Flag.EXTRAPOLATED})
        elif dni > 2 * dim_beam + _STRIPE_NOISE:
            return unusable  # The stripe implies a bright sun, but the picture shows a dim one.
        else:
            dni = dim_beam
    elif _sun_saturates(scene):
        return unusable
    else:
        dni = scene.cone  # The sun is too faint to leave a stripe, so its pixels give DNI.
    dhi = scene.sky(dni)
    values = Irradiance(dhi + dni * scene.sine, dni, dhi)
    return Result(values, half_widths(scene, values, bounds, model, column), flags)


def _sun_saturates(scene: Scene) -> bool:
    """Whether the sun saturates even the shortest frame, and so ought to leave a stripe."""
    return scene.observation.spot.area_px > 0 and scene.view.spot_offset_deg < 5
