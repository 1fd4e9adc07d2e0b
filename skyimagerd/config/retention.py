"""The `retention` and `archive` sections."""

from skyimagerd.records.base import Model


class RetentionConfig(Model):
    max_gb: float = 20.0


class ArchiveConfig(Model):
    max_gb: float = 10.0
