"""Chooses a table's GHI, DNI and DHI: the first guess that the data do not refute."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import structlog

from skyimagerd.config.files import FilesConfig
from skyimagerd.formats.stations import refuting
from skyimagerd.formats.stations.choice import ColumnChoice
from skyimagerd.formats.stations.choosing_times import choose_date_order, times_that_fit_the_sun
from skyimagerd.formats.stations.columns import ColumnSeries, given_columns
from skyimagerd.formats.stations.daylight import sun_height
from skyimagerd.formats.stations.header import words
from skyimagerd.formats.stations.messages import option
from skyimagerd.formats.stations.names import (
    Hint,
    is_running_total,
    midc_instruments,
    names_energy,
    names_normal,
)
from skyimagerd.formats.stations.series import usual_interval
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.times.utc import RowTimes
from skyimagerd.formats.stations.units import WATTS, Unit, unit_in
from skyimagerd.physics.arrays import Array

if TYPE_CHECKING:
    from skyimagerd.physics.sun import Site

_SET_UNIT = (
    "if it is irradiance, or energy in each interval such as J/cm², give its unit in "
    + option("unit")
)

log = structlog.get_logger()


class RefutedError(Exception):
    """Why a series is not what it was taken for."""


class Chosen(NamedTuple):
    """The series of each component, and the Unix time of each row."""

    components: dict[str, ColumnChoice]
    seconds: Array


class Chooser:
    """Tries the likely columns, units and times of one table against its numbers."""

    def __init__(
        self,
        table: Table,
        series: Sequence[ColumnSeries],
        times: RowTimes,
        files: FilesConfig,
        site: "Site | None",
    ) -> None:
        self._table, self._times, self._files, self._site = table, times, files, site
        self._local = times.local(times.orders[0])
        self._series = [each for each in series if np.isfinite(each.values).any()]
        self._interval_s = usual_interval(self._local[np.isfinite(self._local)][:200_000])
        self._chosen: dict[str, ColumnChoice] = {}

    def choose(self) -> Chosen:
        """Returns the first guess that the numbers do not refute. Raises InputError."""
        tests = {"ghi": self._as_ghi, "dhi": self._as_dhi, "dni": self._as_dni}
        for component, test in tests.items():
            if choice := self._first_unrefuted(component, test):
                self._chosen[component] = choice
        table, times, interval_s = self._table, self._times, self._interval_s
        order = choose_date_order(table, times, self._chosen.get("ghi"), self._site, interval_s)
        seconds = self._times.utc(order)
        if self._site and "ghi" in self._chosen:
            seconds = times_that_fit_the_sun(
                table, times, order, self._chosen, self._site, interval_s
            )
            self._check_with_the_sun(seconds, self._site)
        for choice in self._chosen.values():
            if choice.doubt:
                log.warning(f"{self._table.path}: {_named(choice.series)}: {choice.doubt}")
        return Chosen(self._chosen, seconds)

    def _first_unrefuted(
        self, component: str, test: Callable[[ColumnChoice], ColumnChoice]
    ) -> ColumnChoice | None:
        reasons = []
        for tier in self._tiers(component):
            passed = []
            for series in tier:
                try:
                    passed.append(self._in_its_unit(series, test))
                except RefutedError as error:
                    reasons.append(f"{_named(series)} is not {component.upper()}: {error}")
            if passed:
                for reason in reasons:
                    log.info(f"{self._table.path}: {reason}")
                return self._only_one(component, [c for c in passed if not c.doubt] or passed)
        if reasons:
            self._give_up(component, "; ".join(reasons[:3]))
        return None

    def _give_up(self, component: str, reason: str) -> None:
        """Drops a guessed DNI or DHI that fails its checks, so that GHI can still be read."""
        self._chosen.pop(component, None)
        advice = f"{option(f'{component}_column')} names another column"
        if component == "ghi":
            raise self._table.error(None, f"{reason}; {advice}")
        if component in given_columns(self._files):
            raise self._table.error(None, f"{reason}; {advice}, or none")
        log.warning(f"{self._table.path}: {reason}. It is left out; {advice}")

    def _tiers(self, component: str) -> list[list[ColumnSeries]]:
        """The candidates, in groups of equal standing."""
        setting = getattr(self._files, f"{component}_column") or ""
        free = [s for s in self._series if all(s is not c.series for c in self._chosen.values())]
        if (ghi := self._chosen.get("ghi")) and ghi.series.key:
            # If the rows are of several stations, all components are taken from the same one.
            free = [s for s in free if s.key == ghi.series.key or s.column == ghi.series.column]
        if setting.lower() == "none":
            return []
        guessed = [s for s in free if s.guess and s.guess.component == component]
        if setting:
            given = [s for s in free if component in s.given]
            guessed = [s for s in guessed if component in s.given]
            if len(given) == 1 or not guessed:
                return [given]
        else:
            # A column that is set to one component may hold the others too, under other keys.
            guessed = [s for s in guessed if not s.given or s.key]
        hints = {s.guess.hint for s in guessed if s.guess}
        tiers: dict[tuple[Hint, bool], list[ColumnSeries]] = {}
        for series in guessed:
            assert series.guess
            is_energy = series.unit.is_energy if series.unit else names_energy(series.label)
            # Any heat flux is in W/m², so a column that has only that unit is used only as a last
            # resort.
            if series.guess.hint != Hint.UNIT or len(hints) == 1:
                tiers.setdefault((series.guess.hint, is_energy), []).append(series)
        return [tiers[rank] for rank in sorted(tiers)]

    def _only_one(self, component: str, passed: list[ColumnChoice]) -> ColumnChoice:
        if len(passed) == 1:
            return passed[0]
        names = ", ".join(_named(choice.series) for choice in passed[:30])
        key = option(f"{component}_column")
        usual = midc_instruments(self._table.names, component)
        main = [choice for choice in passed if words(choice.series.name) in usual]
        if len(main) != 1:
            cause = f"several series may be {component.upper()}: {names}; choose one with {key}"
            raise self._table.error(None, cause)
        log.info(
            f"{self._table.path}: of {names}, {component.upper()} is taken from "
            f"{_named(main[0].series)}, as pvlib does; {key} overrides"
        )
        return main[0]

    def _in_its_unit(
        self, series: ColumnSeries, test: Callable[[ColumnChoice], ColumnChoice]
    ) -> ColumnChoice:
        """The series as a choice, in the unit that the file states or else in `files.unit`."""
        if is_running_total(series.label):
            raise RefutedError("it is a running total")
        if series.unit and not series.unit.factor:
            raise RefutedError(f"it holds {series.unit.name}, which cannot be turned into W/m²")
        units = [unit for unit in (series.unit, self._configured_unit) if unit]
        if not units and not self._title_unit and names_energy(series.label):
            raise RefutedError(
                f"it is named as energy, with no unit; give that in {option('unit')}"
            )
        reasons = []
        for unit in units or [self._title_unit or WATTS]:
            assert unit.factor
            factor = unit.factor / (self._interval_of(series) if unit.is_energy else 1)
            try:
                return test(ColumnChoice(series, unit, factor))
            except RefutedError as reason:
                reasons.append(f"read as {unit.name}, {reason}" if factor != 1 else str(reason))
        raise RefutedError(reasons[-1])

    @cached_property
    def _configured_unit(self) -> Unit | None:
        unit = unit_in(f"[{self._files.unit}]") if self._files.unit else None
        if self._files.unit and not (unit and unit.factor):
            cause = f"{self._files.unit!r} is no unit of irradiance or energy, like kW/m2 or J/cm2"
            raise self._table.error(None, f"{option('unit')}: {cause}")
        return unit

    @cached_property
    def _title_unit(self) -> Unit | None:
        lines = re.split(r"[\n;,]", self._table.header.title)
        # "Irradiance in kW/m²" states a unit, and "Total: 8 kWh/m²" does not.
        found = (unit_in(line) for line in lines if not re.search(r"\d\s+\S*/", line))
        units = {unit[1:]: unit for unit in found if unit and unit.factor and "m" in unit.name[-4:]}
        return next(iter(units.values())) if len(units) == 1 else None

    def _interval_of(self, series: ColumnSeries) -> float:
        times = self._local[np.isfinite(series.values) & np.isfinite(self._local)]
        steps = np.diff(np.unique(times))
        if not steps.size or np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) < 0.9:
            raise RefutedError("it holds energy, and the rows have no regular interval")
        return float(np.median(steps))

    def _sample(self, choice: ColumnChoice) -> tuple[Array, Array]:
        """Some of its rows that have a time, and their values."""
        rows = choice.rows[np.isfinite(self._local[choice.rows])]
        if not rows.size:
            raise RefutedError("it has no values")
        if reason := refuting.out_of_range(choice.at(rows)):
            raise RefutedError(f"{reason}; {_SET_UNIT}")
        return rows, choice.at(rows)

    def _as_ghi(self, choice: ColumnChoice) -> ColumnChoice:
        rows, values = self._sample(choice)
        series, hours = choice.series, self._local[rows] // 3600 % 24
        is_named = series.guess == ("ghi", Hint.NAME)
        if refuting.is_flat(values):
            if is_named or values[0] == 0:
                return ColumnChoice(
                    series, choice.unit, choice.factor, f"every value is {values[0]:g}"
                )
            raise RefutedError(f"every value is {values[0]:g}")
        high = self._lowest_sun(rows)
        # Under the midnight sun, the darkest hour has a third of the noon's light and more.
        share = 0.1 if is_named else 0.03
        share = (
            0.4 if high is None and is_named else share if high is None or high.min() == 0 else 1
        )
        reason = refuting.never_dark(values, hours, share)
        if reason or (
            not is_named and share < 1 and (reason := refuting.unlike_a_day(values, hours))
        ):
            raise RefutedError(reason)
        is_stated = choice.unit is not WATTS or series.unit is not None
        reason = self._dimness(choice, rows, high, is_trusted=is_named or is_stated)
        # Snow on the dome also dims the light, but not by the factor of 1000 that a wrong unit
        # does.
        is_sure = choice.unit is self._configured_unit or (is_stated and values.max() > 2)
        if reason and not is_sure and np.median(values[values != 0]) > -0.1 * values.max():
            raise RefutedError(f"{reason}; {_SET_UNIT}")
        return ColumnChoice(series, choice.unit, choice.factor, reason)

    def _dimness(
        self, choice: ColumnChoice, rows: Array, high: Array | None, is_trusted: bool
    ) -> str | None:
        values, hours = choice.at(rows), self._local[rows] // 3600 % 24
        days = np.isfinite(choice.series.values).sum() * self._interval_s / 86_400
        clear_peak = 1000 if high is None else 1100 * high.max()
        if not is_trusted and refuting.is_dim_but_cloudless(values, hours, days, clear_peak):
            return refuting.dim(values)
        if high is None:
            return refuting.too_dim_anywhere(values, hours, 15 if is_trusted else 70)
        # An hour's energy in J/cm² looks like a dull day's W/m².
        least = 0.3 if self._interval_s >= 1800 and not is_trusted else 0
        return refuting.too_dim(values, high, 24 * days * np.mean(high > 0.17), least)

    def _lowest_sun(self, rows: Array) -> Array | None:
        """The sun's height in these rows, by the order of dates that puts it lowest."""
        if self._site is None:
            return None
        readings = (self._times.utc(order)[rows] for order in self._times.orders)
        heights = (sun_height(each, self._site, self._interval_s)[1] for each in readings)
        return min((np.nan_to_num(each) for each in heights), key=np.max)

    def _beside_ghi(self, component: str, choice: ColumnChoice) -> tuple[Array, Array, Array]:
        """The rows that it shares with the GHI, its values there, and the GHI."""
        rows, values = self._sample(choice)
        ghi = self._chosen.get("ghi")
        if ghi is None or ghi.doubt:
            hours = self._local[rows] // 3600 % 24
            if reason := refuting.never_dark(values, hours, 0.4):
                raise RefutedError(reason)
            if component == "dhi" and (reason := refuting.too_dim_anywhere(values, hours, 15)):
                raise self._table.error(None, f"{_named(choice.series)}: {reason}; {_SET_UNIT}")
            return rows[:0], values[:0], values[:0]
        rows = rows[(np.abs(ghi.at(rows)) < 3000) & (np.abs(values) < 3000)]
        if reason := refuting.at_odds_with_ghi(component, choice.at(rows), ghi.at(rows)):
            raise RefutedError(reason)
        return rows, choice.at(rows), ghi.at(rows)

    def _as_dhi(self, choice: ColumnChoice) -> ColumnChoice:
        rows, dhi, ghi = self._beside_ghi("dhi", choice)
        is_vague = "dhi" not in choice.series.given and choice.series.guess != ("dhi", Hint.NAME)
        alike = (s for s in self._series if s.unit == choice.series.unit)
        beams = (s.values[rows] for s in alike if s.guess and s.guess.component == "dni")
        if is_vague and not (rows.size and refuting.is_like_diffuse(dhi, ghi, beams)):
            raise RefutedError("its name says little, and nothing in the file bears it out")
        if refuting.exceeds_ghi(dhi, ghi):
            cause = f"{_named(choice.series)} exceeds {_named(self._chosen['ghi'].series)}"
            keys = f"{option('ghi_column')} and files.dhi_column"
            raise self._table.error(None, f"{cause}, so they are not DHI and GHI; set {keys}")
        return choice

    def _as_dni(self, choice: ColumnChoice) -> ColumnChoice:
        rows, dni, ghi = self._beside_ghi("dni", choice)
        series, dhi = choice.series, self._values("dhi", rows)
        is_vague = "dni" not in series.given and series.guess != ("dni", Hint.NAME)
        if is_vague and not (rows.size and refuting.is_like_the_beam(dni, ghi, dhi)):
            raise RefutedError("nothing tells it from a wind direction")
        if not rows.size:
            if "ghi" not in self._chosen and not (series.given or names_normal(series.label)):
                raise RefutedError("without GHI, nothing shows that it faces the sun")
            return choice
        # If there is DHI, the closure test can tell a wrong unit from an overcast day instead.
        if dhi is None and rows.size > 11 and ghi.max() > 500 and 0 < dni.max() < 3:
            raise RefutedError(f"{refuting.dim(dni)}; check its unit")
        # Near noon in the tropics, DNI and the horizontal beam are the same.
        is_telling = np.ptp(self._local[rows]) > 2 * 3600 or not names_normal(series.label)
        may_be_flat = is_telling and (dhi is not None or not names_normal(series.label))
        if may_be_flat and refuting.is_on_the_horizontal(dni, ghi, dhi):
            raise RefutedError("it is the direct light on the horizontal, not facing the sun")
        if refuting.fails_closure(dni, ghi, dhi, np.zeros(1), np.ones(1)):
            raise RefutedError("it does not add up with the DHI to the GHI")
        return choice

    def _values(self, component: str, rows: Array) -> Array | None:
        return self._chosen[component].at(rows) if component in self._chosen else None

    def _check_with_the_sun(self, seconds: Array, site: "Site") -> None:
        ghi = self._chosen["ghi"]
        rows = ghi.rows[np.isfinite(seconds[ghi.rows]) & (ghi.at(ghi.rows) < 3000)]
        low, high = sun_height(seconds[rows], site, self._interval_s)
        if ghi.doubt:
            return
        if reason := refuting.too_bright(ghi.at(rows), high):
            keys = (
                f"the station's coordinates, files.timezone, files.date_order and {option('unit')}"
            )
            self._give_up("ghi", f"{_named(ghi.series)} is not GHI: {reason}; check {keys}")
        dni, dhi = self._values("dni", rows), self._values("dhi", rows)
        if dni is not None and refuting.fails_closure(dni, ghi.at(rows), dhi, low, high):
            name = _named(self._chosen["dni"].series)
            self._give_up("dni", f"{name} is not DNI: it does not add up to the GHI")


def _named(series: ColumnSeries) -> str:
    return (
        f"series {series.name[:80]!r}"
        if series.key
        else f"column {series.column + 1} {series.name[:60]!r}"
    )
