"""The `retention` and `archive` sections. A gigabyte is 10⁹ bytes."""

from typing import Annotated

from pydantic import Field

from skyimagerd.records.base import Model

Gigabytes = Annotated[float, Field(ge=0.001, le=1e6)]
Days = Annotated[float, Field(ge=0, le=18_000)]


class RetentionConfig(Model):
    """`max_gb` bounds the store. The `keep_` days hold only against a disk that others fill."""

    max_gb: Gigabytes = 20.0
    min_free_gb: Annotated[float, Field(ge=0, le=1e6)] | None = None
    keep_observations_days: Days = 30
    keep_readings_days: Days = 730


class ArchiveConfig(Model):
    max_gb: float = 10.0
