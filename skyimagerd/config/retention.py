"""The `retention` and `archive` sections. A gigabyte is 10⁹ bytes."""

from typing import Annotated

from pydantic import Field

from skyimagerd.config.base import ConfigPath
from skyimagerd.records.base import Model

Gigabytes = Annotated[float, Field(ge=0.001, le=1e6)]
Days = Annotated[float, Field(ge=0, le=18_000)]


class RetentionConfig(Model):
    """Limits on the use of the disk.

    `max_gb` bounds store and frames together. The `keep_` days hold against `min_free_gb`.
    """

    max_gb: Gigabytes | None = None
    min_free_gb: Annotated[float, Field(ge=0, le=1e6)] | None = None
    keep_observations_days: Days = 30
    keep_readings_days: Days = 730


class ArchiveConfig(Model):
    """Settings of the frame archive.

    `path` defaults to frames/ in `state_dir`. One capture is kept of each `interval_s`.
    """

    path: ConfigPath | None = None
    max_gb: Gigabytes = 10.0
    interval_s: Annotated[int, Field(ge=1)] = 1
