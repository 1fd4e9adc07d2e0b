"""Notices a sun tracker that has stalled, by the test of Long & Shi (2008).

Its pyrheliometer then reads nothing and its shaded pyranometer reads GHI. The two still add up to
GHI, so no comparison shows the fault. But a sky so bright always has a beam.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

import pvlib

from skyimagerd.physics.sun import Sun
from skyimagerd.processor.reconcile.least_squares import Source
from skyimagerd.processor.reconcile.sources import DHI_VIEW, DNI_VIEW, ghi_view

# Perez's clearness index kt' above which the sun is taken to shine. Both limits were chosen on
# Payerne's month and half of Lyngby's weeks.
_SUNNY = 0.7
# The index below which it is taken to be hidden.
_OVERCAST = 0.4
# The beam's share of GHI below which a sensor counts as seeing no beam.
_NO_BEAM = 0.05
# The share above which it surely sees one.
_BEAM = 0.2
# Bright cloud round a hidden sun seldom lasts this long. One reading counts for half of it at most.
_STALLED_S = 600.0
_LOWEST_SUN_DEG = 5.0


@dataclass(slots=True)
class SunTrackerWatch:
    """Watches the sensors that ride on a sun tracker.

    For each sensor, `beamless_s` counts the sunny time since it last saw the beam.
    """

    beamless_s: dict[str, float] = field(default_factory=dict)

    def stalled(self) -> set[str]:
        return {name for name, seconds in self.beamless_s.items() if seconds >= _STALLED_S}

    def update(self, step_s: float, sun: Sun, sensors: Sequence[Source]) -> set[str]:
        """The sensors that cannot be believed now. Under overcast a stalled one is still right."""
        view = ghi_view(sun)
        tracked = [each for each in sensors if each.sees(DNI_VIEW) or each.sees(DHI_VIEW)]
        level = [each.light for each in sensors if each.sees(view)]
        if not (tracked and level and view[0]):
            return self.stalled() & {each.name for each in tracked}
        ghi = max(statistics.median(level), 1.0)
        clearness = pvlib.irradiance.clearness_index_zenith_independent(
            ghi / (sun.extraterrestrial * view[0]), 1 / view[0]
        )
        is_sunny = clearness > _SUNNY and sun.elevation > _LOWEST_SUN_DEG
        for each in tracked:
            beam = each.light * view[0] if each.sees(DNI_VIEW) else ghi - each.light
            if beam > _BEAM * ghi and clearness > _OVERCAST:
                self.beamless_s.pop(each.name, None)
            elif beam < _NO_BEAM * ghi and is_sunny:
                counted_s = min(step_s, _STALLED_S / 2)
                self.beamless_s[each.name] = self.beamless_s.get(each.name, 0.0) + counted_s
        return self.stalled() & {each.name for each in tracked if clearness > _OVERCAST}
