"""Fits a whole calibration: the lens, then the sky's scale, then each method."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from skyimagerd.calibration.adoption import judge
from skyimagerd.calibration.carried import carried_diffuse
from skyimagerd.calibration.clear_days import fit_clear_days
from skyimagerd.calibration.lens.fit import LensFit, fit_lens
from skyimagerd.calibration.lens.rolloff import fit_rolloff
from skyimagerd.calibration.screening import screen_samples
from skyimagerd.calibration.training_set import training_set
from skyimagerd.config import Config
from skyimagerd.fitting.diffuse.bound import dhi_bound
from skyimagerd.fitting.diffuse.fit import DiffuseFit, fit_diffuse
from skyimagerd.fitting.needs import Need
from skyimagerd.fitting.table import SampleTable, times_of
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.protocol import Fitted, Method, Training
from skyimagerd.methods.registry import METHODS, active_methods
from skyimagerd.physics.sun import solar_day, sun_at
from skyimagerd.processor.messages import zone_advice
from skyimagerd.processor.observe.capture import observe
from skyimagerd.processor.screen.appearance import looks_like_day
from skyimagerd.processor.screen.picture import camera_kind
from skyimagerd.records import Capture, Sample
from skyimagerd.records.base import Model
from skyimagerd.records.calibration import CameraKind, Position, Score, Span, Uncertainty
from skyimagerd.records.tone import ToneCurve
from skyimagerd.sky.scene import colour_weights

# Callers thin their samples to this number. More would cost memory and add no accuracy.
MAX_SAMPLES = 20_000
MAX_DETAILS = 60


@dataclass(frozen=True)
class FitResult:
    """The outcome of a fit.

    `calibration` is None if nothing could be fitted. `better` tells whether to adopt it.

    `rivals` holds each model that the methods tried, by name.
    """

    calibration: Calibration | None
    better: bool
    notes: list[str]
    missing: list[str]
    rivals: dict[str, Model] = field(default_factory=dict)


def fit_calibration(
    samples: Iterable[Sample],
    config: Config,
    previous: Calibration | None = None,
    flat_field: Capture | None = None,
    progress: Callable[[str], None] | None = None,
    trust_previous: bool = True,
    tone: ToneCurve | None = None,
) -> FitResult:
    """Fits all that the samples allow, and keeps the rest from `previous`.

    Without `trust_previous`, a scale that is carried over from it is matched to the samples' GHI.
    `tone` is the curve that the samples were observed through; any others are left out.
    """
    report = progress or (lambda step: None)
    notes: list[str] = []
    samples = _with_tone_curve(tone, samples, notes)
    daylit, camera = _of_one_camera(samples, config, notes)
    if camera is None:
        if any(looks_like_day(each.observation) for each in samples):
            notes.append(f"some look like day, so {zone_advice(config)}")
        return FitResult(None, False, notes, ["no picture in daylight yet"])
    if previous is not None and previous.camera not in (None, camera):
        previous = None

    screened = screen_samples(daylit, config)
    daylit, notes = screened.samples, notes + screened.notes
    if not daylit:
        return FitResult(None, False, notes, ["no usable picture yet"])

    report("Fitting the lens")
    known = previous.lens if previous and previous.lens_oriented else None
    observations = (each.observation for each in daylit)
    lens = fit_lens(observations, config.station, config.lens, known, config.files.pictures_zone)
    notes += lens.notes
    if lens.rmse_px is not None:
        notes.append(f"the lens fits {lens.count} sun spots to {lens.rmse_px:.2f} px RMSE")
    if lens.clock_is_wrong:
        # Without a lens the sun's place is unknown, so nothing else can be fitted.
        return FitResult(None, False, notes, list(lens.missing))
    position = Position(**config.station.model_dump(include=set(Position.model_fields)))
    draft = Calibration(position=position, camera=camera, tone=tone if camera.tone else None)
    draft = _with_optics(draft, lens, previous, flat_field, config)

    report("Checking the reference")
    days = solar_day(times_of(daylit), config.station.longitude)
    screened = screen_samples(
        list(compress(daylit, ~np.isin(days, list(lens.astray)))), config, draft
    )
    clear_days = fit_clear_days([each.observation for each in screened.samples], config, draft)
    clear_days = clear_days or (previous.clear_days if previous else None)
    draft = _adding(draft, landmarks=screened.landmarks, clear_days=clear_days)
    chosen = training_set(screened.samples, config, draft)
    notes += screened.notes + chosen.notes
    diffuse, first, needs = None, {}, []
    if not chosen.samples:
        needs = [Need.REFERENCE]
    elif draft.lens and any(method.uses_sky for method in active_methods(config)):
        report("Fitting the sky's scale and stray light")
        training = Training(config, draft, chosen.samples, chosen.table)
        first = {method: method.fit(training) for method in METHODS.values() if method.scales_sky}
        if diffuse := next((fit.diffuse for fit in first.values() if fit.diffuse), None):
            draft = _adding(draft, scores=diffuse.scores, diffuse=diffuse.model)
        else:
            draft, diffuse, needs = _with_sky(draft, chosen.table, camera, config)
        if Need.OVERCAST in needs and previous and chosen.table:
            diffuse = carried_diffuse(chosen.table, previous, trust_previous)
            if diffuse:
                draft, needs = _with_carried_sky(draft, diffuse, previous, notes), []
    report("Fitting the methods")
    training = Training(config, draft, chosen.samples, chosen.table, diffuse)
    fits = {m: first.get(m) or m.fit(training) for m in METHODS.values() if chosen.samples}
    for method, fitted in fits.items():
        draft, needs = _with_method(draft, method, fitted), [*needs, *fitted.needs]
    if not draft.parts():
        return FitResult(None, False, notes, _in_words(lens, needs))

    newest = daylit[-1].observation.time
    spans = _spans(chosen.samples or daylit)
    draft = _adding(draft, id=f"{newest:%Y%m%dT%H%M%SZ}", created=newest, fitted=spans)
    better = True
    if previous is not None:
        draft, settled = _with_previous_parts(draft, previous, notes)
        needs = [need for need in needs if need not in settled]
        better, reason = judge(draft, previous, training, fits)
        notes.append(reason)
    rivals = {name: model for fit in fits.values() for name, model in fit.rivals.items()}
    missing = _in_words(lens, needs)
    calibration = Calibration.model_validate(draft.model_dump() | {"missing": missing})
    return FitResult(calibration, better, notes, missing, rivals)


def _in_words(lens: LensFit, needs: Iterable[Need]) -> list[str]:
    return [*lens.missing, *(need.value for need in dict.fromkeys(needs))]


def _adding(
    draft: Calibration,
    scores: Iterable[Score | None] = (),
    **parts: object,
) -> Calibration:
    """`draft` with `parts` set, and more entries under `scores`."""
    parts["scores"] = (*draft.scores, *filter(None, scores))
    return draft.model_copy(update=parts)


def _with_tone_curve(
    tone: ToneCurve | None, samples: Iterable[Sample], notes: list[str]
) -> list[Sample]:
    """The samples that were observed through this tone curve.

    Only the frames could turn brightness read through one curve into that of another.
    """
    samples, digest = list(samples), tone.digest if tone else None
    kept = [s for s in samples if s.observation.tone == digest or s.observation.kind == "raw"]
    if len(kept) < len(samples):
        notes.append(
            f"{len(samples) - len(kept)} captures were read through another tone curve and left out"
        )
    return kept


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
        rolloff = fit_rolloff(
            observe(flat_field, config.sensor, tone=draft.tone), fit.lens, draft.camera.size
        )
    return _adding(
        draft,
        lens=fit.lens,
        lens_oriented=fit.oriented,
        proposed_horizon=fit.horizon or earlier.proposed_horizon,
        rolloff=rolloff,
    )


def _with_sky(
    draft: Calibration, table: SampleTable | None, camera: CameraKind, config: Config
) -> tuple[Calibration, DiffuseFit | None, list[Need]]:
    diffuse = fit_diffuse(table, colour_weights(camera.kind, config.sensor)) if table else None
    if table is None or diffuse is None:
        return draft, None, [Need.OVERCAST]
    if not diffuse.follows_the_light(camera.exposure_known):
        return draft, None, [Need.LINEAR_PICTURES]
    bounds = Uncertainty(dhi=dhi_bound(table, diffuse))
    draft = _adding(draft, diffuse.scores, diffuse=diffuse.model, uncertainty=bounds)
    return draft, diffuse, [] if diffuse.model.stray_fitted else [Need.CLEAR]


def _with_carried_sky(
    draft: Calibration, diffuse: DiffuseFit, previous: Calibration, notes: list[str]
) -> Calibration:
    assert previous.diffuse
    change = diffuse.model.scale / previous.diffuse.scale - 1
    rescaled = f", with its scale changed by {change:+.0%} to match GHI" if change else ""
    notes.append(f"nothing measured DHI, so calibration {previous.id} gave `diffuse`{rescaled}")
    return _adding(
        draft, diffuse=diffuse.model, uncertainty=Uncertainty(dhi=previous.uncertainty.dhi)
    )


def _with_method(draft: Calibration, method: Method, fitted: Fitted) -> Calibration:
    model = {method.name: fitted.model} if fitted.model else {}
    bounds = draft.uncertainty.model_copy(update=fitted.bounds)
    return _adding(draft, fitted.scores, uncertainty=bounds, **model)


def _with_previous_parts(
    draft: Calibration, previous: Calibration, notes: list[str]
) -> tuple[Calibration, set[Need]]:
    """`draft` with each part of `previous` that could not be fitted, and the needs they settle."""
    kept = [part for part in previous.parts() if part not in draft.parts()]
    if not kept:
        return draft, set()
    notes.append(f"kept from calibration {previous.id}: {', '.join(kept)}")
    names = [*kept, "lens_oriented"] if "lens" in kept else kept
    revived = [m for m in METHODS.values() if m.is_ready(previous) and not m.is_ready(draft)]
    bound_names = [name for method in revived for name in method.bounds]
    settled = {need for method in revived for need in method.awaits}
    if "diffuse" in kept:
        bound_names.append("dhi")
        settled.add(Need.OVERCAST)
    bounds = {name: getattr(previous.uncertainty, name) for name in bound_names}
    update = {name: getattr(previous, name) for name in names} | {
        "uncertainty": draft.uncertainty.model_copy(update=bounds),
        "fitted": tuple(sorted({*draft.fitted, *previous.fitted})),
    }
    return draft.model_copy(update=update), settled


def _spans(samples: Sequence[Sample]) -> tuple[Span, ...]:
    """The stretches of time that the samples cover without a gap."""
    steps = np.diff(times_of(samples))
    # Thinned samples come in short runs, and the time between those is no gap.
    longest_step = max(3 * float(np.quantile(steps, 0.85)), 600.0) if steps.size else 0.0
    starts = np.r_[0, np.flatnonzero(steps > longest_step) + 1]
    ends = np.r_[starts[1:] - 1, len(samples) - 1]
    return tuple(
        (samples[start].observation.time, samples[end].observation.time)
        for start, end in zip(starts, ends, strict=True)
    )
