"""Fits a whole calibration: the lens, then the sky's scale, the stripe and the luminance."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from skyimagerd.calibration.adoption import judge
from skyimagerd.calibration.diffuse import fit_diffuse
from skyimagerd.calibration.folds import score
from skyimagerd.calibration.ledger import Ledger, reference_ghi, times_of
from skyimagerd.calibration.lens import LensFit, fit_lens
from skyimagerd.calibration.luminance import fit_luminance
from skyimagerd.calibration.radiometry import Radiometry, fit_radiometry
from skyimagerd.calibration.rolloff import fit_rolloff
from skyimagerd.calibration.selection import select
from skyimagerd.calibration.uncertainty import fit_bound, sky_bounds
from skyimagerd.config import Config
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import solar_day, sun_at
from skyimagerd.processor.estimate import camera_kind
from skyimagerd.processor.observe import observe
from skyimagerd.processor.scene import colour_weights
from skyimagerd.records import Calibration, Capture, Sample
from skyimagerd.records.calibration import CameraKind, Score, SmearModel, Span

# What a caller should thin its samples to; more would cost memory and add no accuracy.
MAX_SAMPLES = 20_000
MAX_DETAILS = 60

# The parts of a calibration, and the bounds that belong to each.
_BOUNDS = {
    "lens": (),
    "diffuse": ("dhi", "hybrid_beam"),
    "smear": ("smear_ghi", "smear_dni"),
    "luminance": ("luminance_ghi",),
}


NO_REFERENCE = "no reference irradiance yet: connect a pyranometer, or give a station file"
NO_OVERCAST = "no overcast period yet, which gives the scale of DHI (a reference DHI would do too)"
NO_CLEAR = "no clear period yet, which gives stray light and the smear factor"
NO_STRIPE = "the sun leaves no smear stripe on this camera: take `smear` out of `methods`"
NOT_LINEAR = (
    "`hybrid` and `smear` need pictures whose brightness follows the light: fix the camera's "
    "exposure and gain, or have it record them in its metadata"
)


@dataclass(frozen=True)
class FitResult:
    """`calibration` is None if nothing could be fitted. `better` tells whether to adopt it.

    `smear_models` holds each smear model that was tried, by name.
    """

    calibration: Calibration | None
    better: bool
    notes: list[str]
    missing: list[str]
    smear_models: dict[str, SmearModel] = field(default_factory=dict)


def fit_calibration(
    samples: Iterable[Sample],
    config: Config,
    previous: Calibration | None = None,
    flat_field: Capture | None = None,
    progress: Callable[[str], None] | None = None,
    trust_previous: bool = True,
) -> FitResult:
    """Fits all that the samples allow, and keeps the rest from `previous`.

    With `trust_previous`, hours in which the reference contradicts that calibration are left out
    as faults. Without it, the days only judge each other.
    """
    report = progress or (lambda step: None)
    notes: list[str] = []
    daylit, camera = _of_one_camera(samples, config, notes)
    if camera is None:
        return FitResult(None, False, notes, ["no picture in daylight yet"])
    if previous is not None and previous.camera not in (None, camera):
        previous = None

    report("Fitting the lens")
    known = previous.lens if previous and previous.lens_oriented else None
    lens = fit_lens((each.observation for each in daylit), config.station, config.lens, known)
    notes += lens.notes
    if lens.rmse_px is not None:
        notes.append(f"the lens fits {lens.count} sun spots to {lens.rmse_px:.2f} px RMSE")
    if lens.clock_is_wrong:
        # Every fit would learn from a sun in the wrong place.
        return FitResult(None, False, notes, list(lens.missing))
    draft = _with_optics(Calibration(camera=camera), lens, previous, flat_field, config)

    report("Checking the reference")
    selection = select(daylit, config, draft, previous if trust_previous else None)
    notes += selection.notes
    radiometry = luminance_held_out = None
    if not selection.samples:
        draft = _adding(draft, missing=[NO_REFERENCE])
    if selection.samples and draft.lens and config.methods != ("luminance",):
        report("Fitting the sky's scale, stray light and the stripe")
        draft, radiometry = _with_sky(draft, selection.ledger, camera, config)
    if selection.samples and "luminance" in config.methods:
        report("Fitting the luminance")
        draft, luminance_held_out = _with_luminance(draft, selection.samples, config)
    if not (draft.lens or draft.luminance):
        return FitResult(None, False, notes, list(draft.missing))

    newest = daylit[-1].observation.time
    spans = _spans(selection.samples or daylit)
    draft = _adding(draft, id=f"{newest:%Y%m%dT%H%M%SZ}", created=newest, fitted=spans)
    better = True
    if previous is not None:
        draft = _with_previous_parts(draft, previous, notes)
        luminance = (selection.samples, luminance_held_out)
        better, reason = judge(draft, previous, radiometry, luminance, config)
        notes.append(reason)
    rivals = radiometry.smear.rivals if radiometry and radiometry.smear else {}
    calibration = Calibration.model_validate(draft.model_dump())
    return FitResult(calibration, better, notes, list(calibration.missing), rivals)


def _adding(
    draft: Calibration,
    missing: Iterable[str] = (),
    scores: Iterable[Score | None] = (),
    **parts: object,
) -> Calibration:
    """`draft` with `parts` set, and more entries under `missing` and `scores`."""
    parts["missing"] = (*draft.missing, *missing)
    parts["scores"] = (*draft.scores, *filter(None, scores))
    return draft.model_copy(update=parts)


def _of_one_camera(
    samples: Iterable[Sample], config: Config, notes: list[str]
) -> tuple[list[Sample], CameraKind | None]:
    """The daylight samples of the commonest kind of picture, in time order, and that kind."""
    ordered = sorted(samples, key=lambda sample: sample.observation.time)
    daylit = list(compress(ordered, sun_at(config.station, times_of(ordered)).elevation > 0))
    if not daylit:
        return [], None
    kinds = [camera_kind(sample.observation) for sample in daylit]
    camera, count = Counter(kinds).most_common(1)[0]
    if count < len(kinds):
        notes.append(f"{len(kinds) - count} captures of another size or kind were left out")
    return list(compress(daylit, (kind == camera for kind in kinds))), camera


def _with_optics(
    draft: Calibration,
    fit: LensFit,
    previous: Calibration | None,
    flat_field: Capture | None,
    config: Config,
) -> Calibration:
    earlier = previous or Calibration()
    rolloff = earlier.rolloff
    if flat_field is not None and fit.lens is not None and draft.camera is not None:
        rolloff = fit_rolloff(observe(flat_field, config.sensor), fit.lens, draft.camera.size)
    return _adding(
        draft,
        missing=fit.missing,
        lens=fit.lens,
        lens_oriented=fit.oriented,
        proposed_horizon=fit.horizon or earlier.proposed_horizon,
        rolloff=rolloff,
    )


def _with_sky(
    draft: Calibration, ledger: Ledger | None, camera: CameraKind, config: Config
) -> tuple[Calibration, Radiometry | None]:
    diffuse = fit_diffuse(ledger, colour_weights(camera.kind, config.sensor)) if ledger else None
    if ledger is None or diffuse is None:
        return _adding(draft, missing=[NO_OVERCAST]), None
    if not diffuse.follows_the_light(camera.exposure_known):
        return _adding(draft, missing=[NOT_LINEAR]), None
    smear_model = config.smear_model if "smear" in config.methods else None
    fitted = fit_radiometry(ledger, diffuse, smear_model)
    bounds = sky_bounds(fitted)
    draft = _adding(draft, scores=diffuse.scores, diffuse=diffuse.model, uncertainty=bounds)
    if fitted.smear is not None:
        scores = [*fitted.smear.scores, score("GHI: smear", fitted.held_out_ghi, ledger.ghi)]
        return _adding(draft, scores=scores, smear=fitted.smear.model), fitted
    missing = []
    if not diffuse.model.stray_fitted or (smear_model and np.isfinite(ledger.area).any()):
        missing = [NO_CLEAR]
    elif smear_model and (camera.kind == "raw" or config.methods == ("smear",)):
        missing = [NO_STRIPE]
    return _adding(draft, missing=missing), fitted


def _with_luminance(
    draft: Calibration, samples: Sequence[Sample], config: Config
) -> tuple[Calibration, Array | None]:
    lens = draft.lens if draft.lens_oriented else None
    model, held_out, missing = fit_luminance(samples, config.station, lens)
    if model is None:
        return _adding(draft, missing=missing), None
    ghi, days = reference_ghi(samples), solar_day(times_of(samples), config.station.longitude)
    bound = fit_bound(held_out - ghi, days, of_ghi=held_out)
    bounds = draft.uncertainty.model_copy(update={"luminance_ghi": bound})
    scores = [score("GHI: luminance", held_out, ghi)]
    return _adding(draft, missing, scores, luminance=model, uncertainty=bounds), held_out


def _with_previous_parts(
    draft: Calibration, previous: Calibration, notes: list[str]
) -> Calibration:
    """`draft` with each part of `previous` that the new samples could not fit."""
    kept = [part for part in _BOUNDS if getattr(previous, part) and not getattr(draft, part)]
    if not kept:
        return draft
    notes.append(f"kept from calibration {previous.id}: {', '.join(kept)}")
    names = [*kept, "lens_oriented"] if "lens" in kept else kept
    bounds = {name: getattr(previous.uncertainty, name) for part in kept for name in _BOUNDS[part]}
    settled = {NO_OVERCAST: "diffuse", NO_CLEAR: "smear"}
    update = {name: getattr(previous, name) for name in names} | {
        "uncertainty": draft.uncertainty.model_copy(update=bounds),
        "fitted": tuple(sorted({*draft.fitted, *previous.fitted})),
        "missing": tuple(each for each in draft.missing if settled.get(each) not in kept),
    }
    return draft.model_copy(update=update)


def _spans(samples: Sequence[Sample]) -> tuple[Span, ...]:
    """The stretches of time that the samples cover without a gap."""
    steps = np.diff(times_of(samples))
    longest_step = max(3 * float(np.median(steps)), 600.0) if steps.size else 0.0
    starts = np.r_[0, np.flatnonzero(steps > longest_step) + 1]
    ends = np.r_[starts[1:] - 1, len(samples) - 1]
    return tuple(
        (samples[start].observation.time, samples[end].observation.time)
        for start, end in zip(starts, ends, strict=True)
    )
