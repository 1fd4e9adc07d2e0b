"""Holds the pyranometer against the picture of the same moment."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from skyimagerd.fitting.diffuse.bound import dhi_half_width
from skyimagerd.methods.protocol import Moment, Result
from skyimagerd.physics import quality
from skyimagerd.physics.sun import Sun
from skyimagerd.processor.screen.findings import Finding, bad_reference
from skyimagerd.records import Flag, Irradiance
from skyimagerd.records.reference import NEAR_S
from skyimagerd.sky.scene import Scene

# One difference in twenty is beyond a 95 % bound, and hardly any beyond this many times it.
_BOUNDS = 1.5
_LEAST_TOLERANCE = 25.0  # W/m²
_WIDEST_SHARE = 0.09
_FAR_OUT = 1.5  # Tolerances.
# A camera that cannot measure the beam is never surer than this share of the clear sky's GHI:
# cloud may veil a sun that saturates all the same.
_GUESS_SHARE, _GUESS_PER_AIR_MASS = 0.25, 0.1
# Cloud may add this share to the clear sky's GHI, and as much again for each air mass.
_ENHANCED = 0.16
# One picture may seem cloudless while a wisp veils the sun. It takes away this share at most.
_CLOUDLESS_SHARE, _CLOUDLESS_ABOVE_DEG = 0.45, 20.0
_NEVER_CLOUDLESS = (0.3, 1.6)
# Past this share and this many W/m², no DNI may be drawn from the two together.
_CLOSURE_SHARE, _CLOSURE_FLOOR = 0.35, 15.0

DIFFERENT = Finding("", "The two differ.", frozenset({Flag.INCONSISTENT}))


class Comparison(NamedTuple):
    """GHI by each instrument, and how far apart sound ones may be, in W/m².

    `is_guess`: the camera cannot measure the beam, and is far out now and then.
    `by_sky`: the camera only tells that the sky is cloudless, and a model gives its GHI.
    `guess` is then what the camera makes of it, if anything.
    """

    reference: float
    camera: float
    tolerance: float
    is_guess: bool = False
    by_sky: bool = False
    guess: float | None = None

    @property
    def difference(self) -> float:
        """The pyranometer's excess, as a share of the camera's GHI."""
        return (self.reference - self.camera) / max(self.camera, _LEAST_TOLERANCE)

    @property
    def allowed(self) -> float:
        return self.tolerance / max(self.camera, _LEAST_TOLERANCE)

    @property
    def fails(self) -> bool:
        return abs(self.reference - self.camera) > self.tolerance

    @property
    def sure_tolerance(self) -> float:
        """Past this, a difference needs no second moment to bear it out."""
        return self.tolerance * (_FAR_OUT if self.is_guess else 1)

    @property
    def fails_surely(self) -> bool:
        return abs(self.reference - self.camera) > self.sure_tolerance


def compare(moment: Moment, own: Iterable[Result], is_cloudless: bool) -> Comparison | None:
    """By the surest GHI that the camera has. `own` is from the methods that use it alone."""
    reference, sun = moment.reference, moment.sun
    if reference is None or reference.ghi is None or reference.interpolated:
        return None
    if reference.offset_s > NEAR_S and not is_cloudless:
        return None  # A cloud may have passed between the two.
    share = quality.closure_share(float(sun.direction[2]))
    options = [
        Comparison(
            reference.ghi, ghi, max(share * ghi, _BOUNDS * bound, _LEAST_TOLERANCE), is_guess
        )
        for ghi, bound, is_guess in _camera_ghi(moment, own, reference.ghi)
    ]
    if is_cloudless and sun.elevation > _CLOUDLESS_ABOVE_DEG:
        clear = float(sun.clear_ghi)
        above = _most_enhanced(sun) - clear if reference.ghi > clear else 0.0
        tolerance = max(_CLOUDLESS_SHARE * clear, above)
        guess = next((each.camera for each in options if each.is_guess), None)
        options.append(Comparison(reference.ghi, clear, tolerance, by_sky=True, guess=guess))
    return min(options, key=lambda option: option.sure_tolerance, default=None)


def contradiction(
    moment: Moment, comparison: Comparison | None, is_cloudless: bool
) -> Finding | None:
    """What this one moment tells. Only a cloudless picture is plain enough to reject by."""
    sun, ghi = moment.sun, moment.reference.ghi if moment.reference else None
    if ghi is None or (comparison and not comparison.fails_surely and not cannot_combine(moment)):
        return None
    if comparison and comparison.fails and is_cloudless and sun.elevation > _CLOUDLESS_ABOVE_DEG:
        low, high = _NEVER_CLOUDLESS
        reads = f"it reads {ghi:.0f} W/m² under a cloudless sky of about {sun.clear_ghi:.0f}"
        if ghi < low * sun.clear_ghi:
            return bad_reference(f"{reads}; is it shaded, dirty or tilted?")
        if ghi > high * sun.clear_ghi:
            return bad_reference(f"{reads}; check its sensitivity and its scale")
    if not quality.is_usual("ghi", max(ghi, 0.0), sun.extraterrestrial, sun.direction[2]):
        detail = f"It reads {ghi:.0f} W/m², which is all but impossible: check its sensitivity."
        return Finding("pyranometer", detail, frozenset({Flag.REFERENCE_SUSPECT}))
    return DIFFERENT if comparison else None


def cannot_combine(moment: Moment) -> bool:
    """Whether the pyranometer reads far less than the sky alone, or sees a sun that is hidden."""
    scene, ghi = moment.scene, moment.reference.ghi if moment.reference else None
    if scene is None or ghi is None:
        return False
    excess, allowed = ghi - scene.sky(0.0), _CLOSURE_SHARE * ghi + _CLOSURE_FLOOR
    return excess < -allowed or (excess > allowed and scene.dim_beam is not None)


def _camera_ghi(
    moment: Moment, own: Iterable[Result], measured: float
) -> Iterator[tuple[float, float, bool]]:
    """Each GHI that the camera can tell, its 95 % bound, and whether it is a guess."""
    for result in own:
        ghi, bound = result.values.ghi, result.uncertainty.ghi
        if ghi is not None and result.values.dni is not None:
            # However wide its own bound, a value that is this far out must not pass as good.
            widest = _WIDEST_SHARE * ghi / _BOUNDS
            yield ghi, min(widest, widest if bound is None else bound), False
            return
        if ghi is not None and Flag.EXTRAPOLATED not in result.flags:
            yield ghi, _guess_bound(ghi, bound or ghi, measured, moment.sun), True
    if moment.scene and (by_sky := _sky_ghi(moment, moment.scene, measured)):
        yield *by_sky, False


def _guess_bound(ghi: float, stated: float, measured: float, sun: Sun) -> float:
    clear_ghi = float(sun.clear_ghi)
    bound = max(
        stated, clear_ghi * max(_GUESS_SHARE, _GUESS_PER_AIR_MASS / float(sun.direction[2]))
    )
    # Bright cloud beside the sun adds light that a saturated picture does not show.
    is_enhanced = measured > ghi > clear_ghi / 2
    return max(bound, (_most_enhanced(sun) - ghi) / _BOUNDS) if is_enhanced else bound


def _most_enhanced(sun: Sun) -> float:
    return float(sun.clear_ghi * (1 + _ENHANCED + _ENHANCED / sun.direction[2]))


def _sky_ghi(moment: Moment, scene: Scene, measured: float) -> tuple[float, float] | None:
    dhi, dni = scene.sky(0.0), scene.dim_beam
    # Under a bright sun the sky's light is only a lower limit, which a dead sensor still breaks.
    if moment.calibration is None or (dni is None and measured > dhi):
        return None
    ghi = dhi + (dni or 0.0) * scene.sine
    return ghi, dhi_half_width(scene, Irradiance(ghi, dni, dhi), moment.calibration.uncertainty)
