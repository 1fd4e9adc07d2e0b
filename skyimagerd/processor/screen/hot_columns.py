"""Remembers a sensor's hot columns, for the minutes in which the stripe hides one."""

from dataclasses import dataclass, field

from skyimagerd.records import Stripe

_KNOWN_AT, _MOST = 3, 20
_MAX_COLUMNS = 64
_HIDDEN_WITHIN_PX, _HIDDEN_WITHIN_SIGMAS = 2.0, 2.5


@dataclass(slots=True)
class HotColumns:
    """The sensor's columns that read too high.

    `sightings` rises for a column in each frame that shows it hot, and falls in the others.
    """

    sightings: dict[int, int] = field(default_factory=dict)

    def known(self) -> list[int]:
        return sorted(column for column, count in self.sightings.items() if count >= _KNOWN_AT)

    def update(self, stripe: Stripe) -> bool:
        """Whether a hot column lies under the stripe, where `observe` cannot mend it."""
        for column in stripe.hot_columns:
            if column in self.sightings or len(self.sightings) < _MAX_COLUMNS:
                self.sightings[column] = min(self.sightings.get(column, 0) + 1, _MOST)
        reach, is_spoiled = _HIDDEN_WITHIN_PX + _HIDDEN_WITHIN_SIGMAS * stripe.width_px, False
        for column in sorted(self.sightings.keys() - stripe.hot_columns):
            if not (stripe.found and abs(column - stripe.column) <= reach):
                self.sightings[column] -= 1
            elif self.sightings[column] >= _KNOWN_AT:
                is_spoiled = True
            if not self.sightings[column]:
                del self.sightings[column]
        return is_spoiled
