"""Turns pictures and sensors' values into readings. Every command uses it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Protocol

import structlog

from skyimagerd.config import Config
from skyimagerd.forecast.inputs import ForecastInput, suns_from
from skyimagerd.forecast.measured import Log
from skyimagerd.methods.calibration import Calibration
from skyimagerd.methods.protocol import Moment, Result
from skyimagerd.methods.registry import active_methods, side_methods
from skyimagerd.physics.sun import Sun, sun_at
from skyimagerd.processor import mast, memory
from skyimagerd.processor.compose import compose
from skyimagerd.processor.examine import PictureAnalysis, lens_in_use
from skyimagerd.processor.findings import Code, Findings, Input, flags_of, rejected
from skyimagerd.processor.instruments import instruments_of, pyranometer_sources, standing_findings
from skyimagerd.processor.limits import within_limits
from skyimagerd.processor.logged import apply_events, invalid_now, without_invalid
from skyimagerd.processor.reconcile.group import MODEL
from skyimagerd.processor.reconcile.moment import Reconciled
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER
from skyimagerd.processor.screen.picture import horizon_in_use, is_sun_low
from skyimagerd.processor.screen.position import moved
from skyimagerd.records import Flag, Nowcast, Reading, Reference
from skyimagerd.records.events import Event
from skyimagerd.records.reading import iso_time
from skyimagerd.sky.radiance import Sky

log = structlog.get_logger()

# Faults that take several readings to detect, with the instrument that each is in.
_NOTICED_LATE = {Code.SUN_MISPLACED: CAMERA, Code.STUCK: PYRANOMETER}


class Forecaster(Protocol):
    """What a stream needs of the forecast."""

    def advance(
        self, seen: ForecastInput, reading: Reading, reference_age_s: float, rows: Log | None, /
    ) -> Nowcast | None: ...


class Stream:
    """Makes readings, and holds the state of screening and reconciling. Call `step` in time order.

    `saved` is an earlier stream's `state`. The `forecaster` also gets the rows of the `data_logger`
    that fall between pictures. `events` is the station's log, and may be replaced between steps.
    After a step, `findings` holds every fault that stands, and `sky` the calibrated sky, if the
    reading is good and rests on one.
    """

    def __init__(
        self,
        config: Config,
        calibration_at: Callable[[datetime], Calibration | None],
        saved: bytes | None = None,
        forecaster: Forecaster | None = None,
        data_logger: Log | None = None,
        events: Sequence[Event] = (),
    ) -> None:
        self.events = events
        self._instruments = [CAMERA, PYRANOMETER, *(each.key for each in config.sensors)]
        self._config, self._calibration_at = config, calibration_at
        self._forecaster, self._logger = forecaster, data_logger
        self.memory = memory.restore(saved)
        self.findings = self._lasting_findings(())
        self.sky: Sky | None = None

    def step(self, picture: PictureAnalysis, reference: Reference | None) -> Reading:
        """Returns the reading for one time.

        It screens the inputs, runs the methods that use the pyranometer, reconciles, composes the
        reading and adds the forecasts.
        """
        config, time, reconciler = self._config, picture.time, self.memory.reconciler
        sun, calibration = sun_at(config.station, time.timestamp()), self._calibration_at(time)
        apply_events(self.events, self._instruments, self.memory, time)
        invalid, as_read = invalid_now(self.events, self._instruments, time), reference
        picture, reference, logged = without_invalid(picture, reference, invalid)
        values, of_sensors = mast.screened(config, reference, self.memory, time.timestamp(), sun)
        findings = self._screen(picture, reference, calibration, sun)
        unfit, codes = rejected(findings), {each.code for each in findings}
        for code in codes & _NOTICED_LATE.keys():
            reconciler.doubts.explained_by(_NOTICED_LATE[code], time.timestamp())
        if Input.CALIBRATION in unfit or {Code.OTHER_KIND, Code.OTHER_SIZE} & codes:
            calibration = None
        if Input.PICTURE in unfit:
            picture = PictureAnalysis(time, picture.findings or findings)
        elif Input.CALIBRATION in unfit:
            # The station's position is in doubt, so nothing that was derived from the picture is
            # used.
            picture = replace(picture, report=None, scene=None, results={})
        elif calibration is None:
            picture = replace(picture, scene=None, results={})
        if Input.REFERENCE in unfit:
            reference = Reference(None)
        sensors = pyranometer_sources(reference, sun) + mast.ghi_dni_dhi_sources(
            config, values, sun
        )
        if reference and reference.ghi is None and not config.pyranometer and values:
            reference = replace(
                reference, ghi=mast.median_ghi(config, values, reconciler.doubts.of)
            )

        lens = lens_in_use(config, calibration)
        moment = Moment(time, sun, config, calibration, reference, None, lens, picture.scene)
        results = _results(moment, picture, has_stripe=Input.STRIPE not in unfit)
        flags = flags_of(findings) | _conditions(moment, picture, results) | logged
        reconciled, reflected, is_night = Reconciled(), None, Flag.NIGHT in flags
        if not is_night:
            reconciled = reconciler.step(instruments_of(moment, picture, results, flags, sensors))
            reflected = mast.reflected_light(config, values, self.memory, time.timestamp(), sun)
        beside = {method.name: method.estimate(moment) for method in side_methods(config)}
        ratios = reconciler.soiling_ratios()
        reading, self.sky = compose(moment, results, beside, reconciled, ratios, flags, reflected)
        if config.sensors:
            reading = self._with_sensors(reading, as_read, values, reconciled, sun)
        if as_read and as_read.ghi is not None and PYRANOMETER in invalid:
            # The value is stored as it was read, even if screening rejected it.
            reading = replace(reading, reference_ghi=as_read.ghi)
            unfit |= {Input.REFERENCE}

        cover = picture.cover if picture.cover and picture.cover.is_useful else None
        stripe = picture.stripe if Input.STRIPE not in unfit else None
        reading = replace(
            reading,
            smear_column=stripe.column if stripe and stripe.found else None,
            cloud_cover=cover and cover.value,
            cloud_cover_uncertainty=cover and cover.uncertainty,
            reference_rejected=Input.REFERENCE in unfit,
        )
        self.findings = (*findings, *of_sensors, *self._lasting_findings(self.findings))
        return self._with_forecast(reading, picture, reference)

    def forget_removed_instruments(self) -> None:
        """Starts reconciling afresh if an instrument that it knows has left the configuration.

        A doubt that rested on that instrument could never be cleared.
        """
        config = self._config
        present = {each.key for each in config.sensors} | {MODEL}
        present |= {
            n for n, on in ((CAMERA, config.camera), (PYRANOMETER, config.pyranometer)) if on
        }
        known = {
            n for each in self.memory.reconcilers() for n in (*each.soiling.names, *each.doubts.of)
        }
        if not known <= present or len(present - {MODEL}) < 2:
            self.memory = memory.Memory(screening=self.memory.screening)
            self.findings = ()

    def state(self) -> bytes:
        """The state as bytes, from which a new stream continues exactly.

        The forecaster's is apart.
        """
        return memory.dump(self.memory)

    def _screen(
        self,
        picture: PictureAnalysis,
        reference: Reference | None,
        calibration: Calibration | None,
        sun: Sun,
    ) -> Findings:
        screening, station = self.memory.screening, self._config.station
        time = picture.time.timestamp()
        since_use = list(screening.of_calibration(calibration.id if calibration else None, station))
        away = calibration and moved(calibration.position, station)
        findings = [away] if away else since_use
        findings += screening.of_moment(time, sun, reference, picture.report, picture.stripe)
        return tuple(dict.fromkeys((*findings, *picture.findings)))

    def _with_sensors(
        self,
        reading: Reading,
        as_read: Reference | None,
        values: mast.Values,
        reconciled: Reconciled,
        sun: Sun,
    ) -> Reading:
        config, believed = self._config, values.keys() - reconciled.suspects
        if Flag.NIGHT not in reading.flags:
            reading, is_disputed = mast.with_plane_sensors(
                reading, config, values, self.memory, sun
            )
            if is_disputed and not reconciled.is_checked:
                # No other instrument confirms GHI, so the reading is suspect.
                flags = (reading.flags | {Flag.INCONSISTENT}) - {Flag.INSTRUMENT_EXCLUDED}
                reading, believed = replace(reading, flags=flags), believed - reconciled.used
                self.sky = None
        return mast.with_sensor_readings(reading, config, as_read, believed, self.memory)

    def _lasting_findings(self, before: Findings) -> Findings:
        return (
            *standing_findings(self.memory.reconciler, self._config, before),
            *mast.standing_sensor_findings(self._config, self.memory, before),
        )

    def _with_forecast(
        self, reading: Reading, picture: PictureAnalysis, reference: Reference | None
    ) -> Reading:
        if self._forecaster is None or Flag.NIGHT in reading.flags:
            return reading
        seen = picture.forecast_input or ForecastInput(
            suns_from(reading.time.timestamp(), self._config.station)
        )
        age_s = reference.offset_s if reference else 0.0
        try:
            nowcast = self._forecaster.advance(seen, reading, age_s, self._logger)
        except Exception as error:
            log.warning("no nowcast", time=iso_time(reading.time), cause=repr(error))
            return reading
        return replace(reading, nowcast=nowcast) if nowcast else reading


def _results(moment: Moment, picture: PictureAnalysis, has_stripe: bool) -> dict[str, Result]:
    """What each method gives that the station can run, in the order of `active_methods`."""
    results = {}
    for method in active_methods(moment.config):
        if not method.can_run(moment):
            continue
        if method.uses_pyranometer:
            results[method.name] = within_limits(method.estimate(moment), moment.sun)
        elif has_stripe or not method.uses_stripe:
            results[method.name] = picture.results.get(method.name, Result())
        else:
            results[method.name] = Result()
    return results


def _conditions(
    moment: Moment, picture: PictureAnalysis, results: dict[str, Result]
) -> frozenset[Flag]:
    """The flags for what is absent, and for where the sun stands."""
    config, reference = moment.config, moment.reference
    flags = {Flag.CAMERA_FAULT} if picture.has_failed else set()
    if reference is None or reference.ghi is None:
        is_shaded = reference is not None and (reference.shaded or reference.dhi is not None)
        flags |= {Flag.REFERENCE_FAULT} if config.measures_ghi and not is_shaded else set()
    elif reference.interpolated:
        flags.add(Flag.REFERENCE_INTERPOLATED)
    if moment.sun.elevation <= 0:
        flags.add(Flag.NIGHT)
    elif is_sun_low(moment.sun, horizon_in_use(config, moment.calibration)):
        flags.add(Flag.LOW_SUN)
    wanted = {method.name for method in active_methods(config) if method.uses_camera}
    if (picture.was_taken or config.camera) and wanted and wanted.isdisjoint(results):
        flags.add(Flag.UNCALIBRATED)
    return frozenset(flags)
