"""The `reconcile` section."""

from typing import Annotated

from pydantic import Field

from skyimagerd.records.base import Model

Percent = Annotated[float, Field(ge=0.5, le=50)]


class ReconcileConfig(Model):
    """The 95 % uncertainty of the pyranometer's calibration, and the loss that needs cleaning."""

    pyranometer_uncertainty_percent: Percent = 2.0
    clean_at_loss_percent: Percent = 2.0
