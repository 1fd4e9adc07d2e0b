"""The reference that a fit may learn from: the sound sensors, as far as the log allows."""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from skyimagerd.config import Config
from skyimagerd.processor.reconcile.sources import CAMERA, PYRANOMETER
from skyimagerd.records import FlatReading, Quality, Reference, Sample
from skyimagerd.records.events import Event, EventKind


def with_sound_references(
    rows: Sequence[tuple[Sample, FlatReading]], config: Config, events: Sequence[Event]
) -> list[Sample]:
    """The samples, each with a reference made of only the sensors that were sound at its time.

    Each sample comes with its reading, which has the verdicts on the sensors.

    An instrument is left out while it was invalid, and before its last swap or recalibration.
    GHI, DNI and DHI that the reference lacks are the medians of the good sensors, freed of dirt.
    """
    last = max((sample.observation.time for sample, _ in rows), default=None)
    changes = [e for e in events if e.kind in (EventKind.SWAP, EventKind.RECALIBRATION)]
    changes = [each for each in changes if last and each.time <= last]
    periods = [each for each in events if each.kind is EventKind.INVALID]

    def counts(instrument: str, time: datetime) -> bool:
        is_replaced = any(time < each.time and each.concerns(instrument) for each in changes)
        return not (is_replaced or any(each.invalidates(instrument, time) for each in periods))

    samples = []
    for (observation, reference), reading in rows:
        time = observation.time
        if not counts(CAMERA, time):
            continue
        if reference and not counts(PYRANOMETER, time):
            reference = Reference(None, offset_s=reference.offset_s)
        measured: dict[str, list[float]] = {"ghi": [], "dni": [], "dhi": []}
        for sensor in (each for each in config.sensors if each.measures in measured):
            if reading.get(f"{sensor.key}_quality") == Quality.GOOD and counts(sensor.key, time):
                ratio = reading[f"{sensor.key}_soiling_ratio"] or 1.0
                value = reading[sensor.key] * sensor.correction_factor / ratio
                measured[sensor.measures].append(value)
        samples.append(Sample(observation, _completed(reference, measured)))
    return samples


def _completed(reference: Reference | None, measured: dict[str, list[float]]) -> Reference | None:
    if not any(measured.values()) or (reference and reference.shaded):
        return reference
    reference = reference or Reference(None)
    ghi, dni, dhi = (
        statistics.median(values) if values and own is None else own
        for name, values in measured.items()
        for own in [getattr(reference, name)]
    )
    return replace(reference, ghi=ghi, dni=dni, dhi=dhi)
