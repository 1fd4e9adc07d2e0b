"""Fits a whole calibration: the lens, then the sky's scale, the stripe and the luminance."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skyimagerd.calibration import screening
from skyimagerd.calibration.adoption import Verdict, judge
from skyimagerd.calibration.diffuse import fit_diffuse
from skyimagerd.calibration.folds import score, solar_day
from skyimagerd.calibration.ledger import Ledger, build_ledger
from skyimagerd.calibration.lens import fit_lens
from skyimagerd.calibration.luminance import fit_luminance
from skyimagerd.calibration.radiometry import Radiometry, camera_ghi, fit_radiometry, outvoted
from skyimagerd.calibration.rolloff import fit_rolloff
from skyimagerd.calibration.uncertainty import fit_bound, sky_bounds
from skyimagerd.config import Config
from skyimagerd.physics.arrays import Array
from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.estimate import camera_kind, is_sun_low
from skyimagerd.processor.observe import observe
from skyimagerd.processor.scene import colour_weights, shows_sun
from skyimagerd.processor.sky import Optics
from skyimagerd.records import Calibration, Capture, Sample
from skyimagerd.records.calibration import Score, SmearModel, Span, Uncertainty

# What a caller should thin its samples to; more would cost memory and add no accuracy.
MAX_SAMPLES = 20_000
MAX_DETAILS = 60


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
    job = _Job(samples, config, previous, progress or (lambda step: None))
    if not job.samples:
        return FitResult(None, False, [], ["no picture in daylight yet"])
    job.fit_optics(flat_field)
    if job.samples:
        job.screen(trust_previous)
        job.fit_sky()
        job.fit_luminance()
    return job.result()


class _Job:
    """The steps of one fit, each adding to `parts`, the fields of the new calibration."""

    def __init__(
        self,
        samples: Iterable[Sample],
        config: Config,
        previous: Calibration | None,
        progress: Callable[[str], None],
    ) -> None:
        self.config, self.progress = config, progress
        self.notes: list[str] = []
        self.missing: list[str] = []
        self.scores: list[Score] = []
        self.parts: dict[str, Any] = {}
        self.bounds = Uncertainty()
        self.ledger: Ledger | None = None
        self.radiometry: Radiometry | None = None
        self.luminance_held_out: Array | None = None

        ordered = sorted(samples, key=lambda sample: sample.observation.time)
        elevation = sun_at(config.station, _times(ordered)).elevation
        self.samples = [sample for sample, up in zip(ordered, elevation, strict=True) if up > 0]
        self.referenced: list[Sample] = []
        if self.samples:
            self._keep_one_camera()
        fits_camera = previous is not None and previous.camera in (None, self.parts.get("camera"))
        self.previous = previous if fits_camera else None

    def _keep_one_camera(self) -> None:
        kinds = [camera_kind(sample.observation) for sample in self.samples]
        camera, count = Counter(kinds).most_common(1)[0]
        if count < len(kinds):
            self.notes.append(
                f"{len(kinds) - count} captures of another size or kind were left out"
            )
        self.samples = [s for s, kind in zip(self.samples, kinds, strict=True) if kind == camera]
        self.parts["camera"] = camera

    def fit_optics(self, flat_field: Capture | None) -> None:
        self.progress("Fitting the lens")
        previous = self.previous or Calibration()
        known = previous.lens if previous.lens_oriented else None
        observations = (sample.observation for sample in self.samples)
        fit = fit_lens(observations, self.config.station, self.config.lens, known)
        self.notes += fit.notes
        self.missing += fit.missing
        if fit.clock_error_s is not None and self.parts["camera"].kind == "raw":
            # A raw sun is unmistakable, so the times are wrong, and every fit would be as well.
            self.samples = []
        if fit.lens is None:
            return
        if fit.rmse_px is not None:
            self.notes.append(f"the lens fits {fit.count} sun spots to {fit.rmse_px:.2f} px RMSE")
        rolloff = previous.rolloff
        if flat_field is not None:
            flat = observe(flat_field, self.config.sensor)
            rolloff = fit_rolloff(flat, fit.lens, self.parts["camera"].size)
        self.parts |= {
            "lens": fit.lens,
            "lens_oriented": fit.oriented,
            "proposed_horizon": fit.horizon or previous.proposed_horizon,
            "rolloff": rolloff,
        }

    def screen(self, trust_previous: bool) -> None:
        """Chooses the samples whose reference can be believed, and sums their skies."""
        self.progress("Checking the reference")
        kept = [s for s in self.samples if s.reference and s.reference.ghi is not None]
        times, ghi = _times(kept), _reference_ghi(kept)
        sun = sun_at(self.config.station, times)
        horizon = self.config.horizon or self.parts.get("proposed_horizon", ())
        good = ~is_sun_low(sun, horizon)
        if not good.any():
            self.missing.append(NO_REFERENCE)
            return
        self._leave_out(
            good, ~screening.is_plausible(times, ghi, sun), times, "was stuck, nil or impossible"
        )
        if good.any() and "lens" in self.parts:
            optics = Optics(self.parts["lens"], self.parts["rolloff"], self.config.horizon)
            ledger = build_ledger(kept, self.config.station, optics)
            measurable = ledger.usable
            if not self.parts["lens_oriented"]:
                measurable = measurable & [not shows_sun(s.observation) for s in kept]
            offsets = np.array([s.reference.offset_s for s in kept if s.reference])
            measurable = measurable & screening.is_timely(np.where(good, offsets, np.inf))
            doubted = np.zeros(len(kept), bool)
            if (rows := good & measurable).any():
                doubted[rows] = self._doubted(ledger[rows], trust_previous)
            self._leave_out(good, doubted, times, "and the camera disagreed for hours")
            if (good & measurable).any():
                self.ledger = ledger[good & measurable]
        self.referenced = [sample for sample, keep in zip(kept, good, strict=True) if keep]

    def _leave_out(self, good: Array, bad: Array, times: Array, fault: str) -> None:
        if (count := int((good & bad).sum())) > 0:
            days = screening.describe(times[good & bad])
            self.notes.append(f"{count} captures were left out: the reference {fault} on {days}")
            good &= ~bad

    def _doubted(self, ledger: Ledger, trust_previous: bool) -> Array:
        previous = self.previous
        if not (trust_previous and previous and previous.diffuse and previous.uncertainty.dhi):
            return outvoted(ledger, self._weights)
        camera = camera_ghi(ledger, previous.diffuse, previous.smear, fitted_range_only=True)
        tolerance = max(screening.TOLERANCE, previous.uncertainty.dhi.of_dhi)
        return screening.disagrees(
            ledger.time, camera, ledger.ghi, tolerance, ledger.site.longitude
        )

    @property
    def _weights(self) -> tuple[float, float, float]:
        return colour_weights(self.parts["camera"].kind, self.config.sensor)

    def fit_sky(self) -> None:
        ledger, methods = self.ledger, self.config.methods
        if not self.referenced or "lens" not in self.parts or methods == ("luminance",):
            return
        self.progress("Fitting the diffuse scale")
        diffuse = fit_diffuse(ledger, self._weights) if ledger else None
        if ledger is None or diffuse is None:
            self.missing.append(NO_OVERCAST)
            return
        if not diffuse.follows_the_light(self.parts["camera"].exposure_known):
            self.missing.append(NOT_LINEAR)
            return
        self.progress("Fitting the smear stripe")
        camera = self.parts["camera"]
        smear_model = self.config.smear_model if "smear" in methods else None
        self.radiometry = fitted = fit_radiometry(ledger, diffuse, smear_model)
        self.parts["diffuse"] = diffuse.model
        self.scores += diffuse.scores
        self.bounds = sky_bounds(fitted)
        if fitted.smear is not None:
            self.parts["smear"] = fitted.smear.model
            self.scores += fitted.smear.scores
            self.scores += filter(None, [score("GHI: smear", fitted.held_out_ghi, ledger.ghi)])
        if not diffuse.model.stray_fitted:
            self.missing.append(NO_CLEAR)
        elif smear_model and fitted.smear is None:
            if np.isfinite(ledger.area).any():
                self.missing.append(NO_CLEAR)
            elif camera.kind == "raw" or methods == ("smear",):
                self.missing.append(NO_STRIPE)

    def fit_luminance(self) -> None:
        samples = self.referenced
        if "luminance" not in self.config.methods or not samples:
            return
        self.progress("Fitting the luminance")
        lens = self.parts.get("lens") if self.parts.get("lens_oriented") else None
        model, held_out, missing = fit_luminance(samples, self.config.station, lens)
        self.missing += missing
        if model is None:
            return
        self.parts["luminance"], self.luminance_held_out = model, held_out
        ghi, days = (
            _reference_ghi(samples),
            solar_day(_times(samples), self.config.station.longitude),
        )
        self.scores += filter(None, [score("GHI: luminance", held_out, ghi)])
        bound = fit_bound(held_out - ghi, days, of_ghi=held_out)
        self.bounds = self.bounds.model_copy(update={"luminance_ghi": bound})

    def result(self) -> FitResult:
        fitted_parts = self.parts.keys() & {"lens", "diffuse", "luminance"}
        if not fitted_parts:
            return FitResult(None, False, self.notes, self.missing)
        spans = _spans(self.referenced or self.samples)
        self._keep_previous_parts(spans)
        newest = self.samples[-1].observation.time
        calibration = Calibration(
            id=f"{newest:%Y%m%dT%H%M%SZ}",
            created=newest,
            fitted=tuple(sorted(spans)),
            missing=tuple(self.missing),
            uncertainty=self.bounds,
            scores=tuple(self.scores),
            **self.parts,
        )
        verdict = Verdict(True, "")
        if self.previous is not None:
            luminance = (self.referenced, self.luminance_held_out)
            verdict = judge(calibration, self.previous, self.radiometry, luminance, self.config)
            self.notes.append(verdict.reason)
        rivals = self.radiometry.smear.rivals if self.radiometry and self.radiometry.smear else {}
        return FitResult(calibration, verdict.better, self.notes, self.missing, rivals)

    def _keep_previous_parts(self, spans: list[Span]) -> None:
        previous = self.previous
        if previous is None:
            return
        bounds = {
            "lens": (),
            "diffuse": ("dhi", "hybrid_beam"),
            "smear": ("smear_ghi", "smear_dni"),
            "luminance": ("luminance_ghi",),
        }
        kept = [part for part in bounds if part not in self.parts and getattr(previous, part)]
        for part in kept:
            self.parts[part] = getattr(previous, part)
            update = {name: getattr(previous.uncertainty, name) for name in bounds[part]}
            self.bounds = self.bounds.model_copy(update=update)
        if "lens" in kept:
            names = ("lens_oriented", "proposed_horizon", "rolloff")
            self.parts |= {name: getattr(previous, name) for name in names}
        if kept:
            self.notes.append(f"kept from calibration {previous.id}: {', '.join(kept)}")
            spans += [span for span in previous.fitted if span not in spans]
            settled = {NO_OVERCAST: "diffuse", NO_CLEAR: "smear"}
            self.missing = [each for each in self.missing if settled.get(each) not in kept]


def _times(samples: Sequence[Sample]) -> Array:
    return np.array([sample.observation.time.timestamp() for sample in samples])


def _reference_ghi(samples: Sequence[Sample]) -> Array:
    return np.array([sample.reference and sample.reference.ghi for sample in samples], float)


def _spans(samples: Sequence[Sample]) -> list[Span]:
    """The stretches of time that the samples cover without a gap."""
    steps = np.diff(_times(samples))
    longest_step = max(3 * float(np.median(steps)), 600.0) if steps.size else 0.0
    starts = np.r_[0, np.flatnonzero(steps > longest_step) + 1]
    ends = np.r_[starts[1:] - 1, len(samples) - 1]
    return [
        (samples[start].observation.time, samples[end].observation.time)
        for start, end in zip(starts, ends, strict=True)
    ]
