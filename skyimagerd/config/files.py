"""The `files` section."""

from datetime import tzinfo
from zoneinfo import ZoneInfo

from skyimagerd.records.base import Model


class FilesConfig(Model):
    timezone: str = "UTC"

    @property
    def zone(self) -> tzinfo:
        return ZoneInfo(self.timezone)
