"""The nightly refit from stored observations."""

from datetime import datetime
from typing import NamedTuple

import structlog
from threadpoolctl import threadpool_limits

from skyimagerd.batch.calibrate import read_flat_field, sound_samples, stored_samples
from skyimagerd.batch.inputs import Inputs
from skyimagerd.calibration.fit import fit_calibration
from skyimagerd.config import Config
from skyimagerd.methods.calibration import Calibration
from skyimagerd.processor.screen.position import moved
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.calibrations import CalibrationCatalogue, CalibrationPeriod
from skyimagerd.storage.store.history import History

log = structlog.get_logger()


class RefitOutcome(NamedTuple):
    """The result of a nightly refit.

    `detail` is one sentence for the operator, and `missing` what the fit still waits for.
    """

    adopted: Calibration | None
    detail: str
    missing: tuple[str, ...] = ()


def refit_from_store(config: Config, now: datetime) -> RefitOutcome:
    """Fits the present period, and adopts the result only if it is better on held-out data.

    It learns neither from an instrument that was in doubt, nor the dirt on either.
    """
    catalogue, history = CalibrationCatalogue(config), History(config.state_dir)
    period, previous = catalogue.period(), catalogue.current()
    still_missing = previous.missing if previous else ()
    if previous and (reason := _reason_to_keep(previous, period, config, now)):
        return RefitOutcome(None, reason, still_missing)
    if not history.path.exists() or not history.count_samples(period.start, now):
        missing = still_missing if previous else ("no picture in daylight yet",)
        return RefitOutcome(None, "There are no stored observations to fit yet.", missing)

    flat = read_flat_field(config.sensor.flat_field, config)
    # If the present calibration was fitted from a later start, the user has rejected earlier data.
    starts = (period.start, previous.fitted[0][0] if previous and previous.fitted else None)
    inputs = Inputs(config, start=max(filter(None, starts), default=None), end=now)
    samples = stored_samples(inputs, as_reconciled=True) if previous else sound_samples(inputs)
    with threadpool_limits(1):  # The other cores belong to the captures.
        fit = fit_calibration(
            samples, config, previous, flat, tone=previous.tone if previous else None
        )
    log.info("refit", notes="; ".join(fit.notes))
    if previous and not fit.better:
        return RefitOutcome(None, f"No new fit beat {previous.id} on held-out data.", still_missing)
    if fit.calibration is None:
        return RefitOutcome(None, "Nothing could be fitted yet.", tuple(fit.missing))
    adopted = catalogue.save_unless_changed(fit.calibration, period)
    if adopted is None:
        return RefitOutcome(None, "Someone changed the calibrations during the fit.", still_missing)
    return RefitOutcome(adopted, f"Adopted calibration {adopted.id}.", tuple(fit.missing))


def _reason_to_keep(
    previous: Calibration, period: CalibrationPeriod, config: Config, now: datetime
) -> str | None:
    if config.calibration:
        return "The configuration names a calibration file, so there is no refit."
    if moved(previous.position, config.station):
        return "The station's position has changed, so its observations cannot be fitted."
    if period.pinned:
        return f"Calibration {previous.id} is pinned."
    if period.held_until and now < period.held_until:
        return f"After a rollback, there is no refit until {iso_time(period.held_until)}."
    return None
