"""The reconciler's input and output for one moment."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from skyimagerd.physics.sun import Sun
from skyimagerd.processor.reconcile.estimate import Estimate
from skyimagerd.processor.reconcile.least_squares import Comparison, Source


class Instruments(NamedTuple):
    """The instruments of one moment in daylight, after screening and the methods.

    `guess` is GHI as the picture alone suggests it. `cloudless` is the brightness of a cloudless
    picture, else None, and `usual_index` is the station's clear-sky index on such days.
    `camera_is_sure` means that the camera measures the beam, within the range that was fitted.
    `sensors_are_timely` means that they were read with the picture, and so can be compared with it.
    """

    time: datetime
    sun: Sun
    altitude: float
    sensors: Sequence[Source] = ()
    camera: Source | None = None
    guess: Source | None = None
    cloudless: float | None = None
    usual_index: float | None = None
    camera_is_sure: bool = False
    sensors_are_timely: bool = True
    is_sun_low: bool = False

    @property
    def measured(self) -> list[Source]:
        return [*self.sensors, self.camera] if self.camera else list(self.sensors)

    @property
    def diffuse_share(self) -> float | None:
        """DHI over GHI, where the camera measures both. No gain changes it."""
        if self.camera is None or len(self.camera.values) < 2:
            return None
        return max(float(self.camera.values[1]), 1.0) / max(self.camera.light, 1.0)


class Reconciled(NamedTuple):
    """The result of reconciling one moment.

    `difference` is the worst comparison of this moment, if it is gross. `doubted` names the
    instruments in lasting doubt, `blamed` those against which there is evidence, and `used` those
    that gave the estimate's GHI. `suspects` names all whose values cannot be believed now.
    `is_vouched` means that no doubt affects the estimate, and `is_checked` that two instruments
    that measure have been compared.
    """

    estimate: Estimate | None = None
    difference: Comparison | None = None
    doubted: frozenset[str] = frozenset()
    blamed: frozenset[str] = frozenset()
    used: frozenset[str] = frozenset()
    is_vouched: bool = True
    suspects: frozenset[str] = frozenset()
    is_checked: bool = False
