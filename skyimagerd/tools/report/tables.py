"""The report's tables, which every format shares."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from skyimagerd import __version__
from skyimagerd.irradiation.daily import LEAST_COVERAGE
from skyimagerd.irradiation.periods import Period
from skyimagerd.irradiation.validity import EXCLUSIONS, Use
from skyimagerd.tools.logging_events import described, instruments_in_words
from skyimagerd.tools.report.contents import Report, touches

Row = dict[str, Any]

METHOD = (
    "The terms are those of IEC 61724-1, and no class of that standard is claimed. Irradiation is "
    "summed while the sun is above the horizon, and a negative irradiance counts as zero.",
    "Availability is the share of that daylight in which the quantity was measured and good.",
    "A modelled value rests on a model that splits a measured GHI into DNI and DHI. It is summed, "
    "but does not count as available.",
    "What was excluded is filled in, and the sums include it. A gap is assumed to have had the "
    "same clear-sky index (the irradiance divided by a clear sky's) as the minutes before and "
    "after it. A gap in a plane is filled from DNI and DHI.",
    f"If the measured part of a day holds less than {100 * LEAST_COVERAGE:.0f} % of what a clear "
    "sky would give, the day takes the mean index of its month. If that is true of the month too, "
    "no sum is given, and its cell is empty or holds a dash.",
    "The uncertainty is a 95 % bound. It adds up the readings' own bounds as if their errors all "
    "had one sign, and allows for what was filled in.",
    "A soiling ratio is what an instrument reads over what it would read when clean. The sums are "
    "corrected for it where the method is `combined`.",
    f"Made by skyimagerd {__version__}.",
)


class ReportTable(NamedTuple):
    """A table whose rows are keyed by column."""

    columns: list[str]
    rows: list[Row]


def cautions(report: Report) -> Iterator[str]:
    """Sentences on the days whose GHI was mostly not measured, and on what can be done."""
    filled = [day.sums["ghi"] for day in report.days if day.is_from_month]
    empty = [day.sums["ghi"] for day in report.days if day.sums["ghi"].total is None]
    of_all = f"of the {len(report.days)} days"
    if filled:
        yield (
            f"Too little was measured on {len(filled)} {of_all}, so the month's other days fill in."
        )
    if empty:
        yield f"Too little was measured to give a sum of GHI for {len(empty)} {of_all}."
    if any(each.seconds.argmax() == Use.DISAGREEMENT for each in filled + empty):
        yield (
            "On such days the instruments differed. If you know which was wrong, say so with "
            "`skyimagerd log invalid`, run `recompute` or `process` again, and repeat the report."
        )


def period_table(report: Report, chosen: Sequence[Period]) -> ReportTable:
    """The table of days and months. The excluded minutes are those of GHI."""
    soiled = list(dict.fromkeys(name for each in report.months for name in each.soiling))
    rows = [_row(report, period, soiled) for period in chosen]
    return ReportTable(list(rows[0]), rows)


def log_table(report: Report) -> ReportTable:
    zone, rows = report.config.station.zone, []
    for event, withdrawal in report.log:
        times = [
            t and t.astimezone(zone).isoformat(" ", "minutes") for t in (event.time, event.end)
        ]
        undone = withdrawal and ": ".join(filter(None, [withdrawal.who, withdrawal.why]))
        rows.append(
            [
                event.id,
                *times,
                event.kind.value,
                instruments_in_words(event),
                event.who,
                event.why,
                undone,
            ]
        )
    return _table(["id", "time", "end", "event", "instruments", "who", "why", "withdrawn_by"], rows)


def sensor_table(report: Report) -> ReportTable:
    """The sensors, as the configuration describes them now."""
    columns = ["name", "measures", "plane", "model", "serial_number", "calibration_date"]
    columns.append("correction_factor")
    return _table(columns, [[getattr(s, name) for name in columns] for s in report.config.sensors])


def _table(columns: list[str], rows: Sequence[Sequence[Any]]) -> ReportTable:
    return ReportTable(columns, [dict(zip(columns, row, strict=True)) for row in rows])


def _row(report: Report, period: Period, soiled: Sequence[str]) -> Row:
    sums, ghi = period.sums, period.sums["ghi"]
    row: Row = {"period": period.name}
    row |= {f"{name}_kwh_m2": _rounded(each.total) for name, each in sums.items()}
    row |= {f"{name}_availability": _rounded(each.availability) for name, each in sums.items()}
    for name, each in sums.items():
        bound = None if each.total is None else period.bounds[name]
        row[f"{name}_uncertainty_kwh_m2"] = _rounded(bound)
        row[f"{name}_filled_kwh_m2"] = _rounded(each.filled)
        if name != "ghi":
            row[f"{name}_modelled_kwh_m2"] = _rounded(each.modelled)
    row |= {"days": period.days, "daylight_h": _rounded(ghi.seconds.sum() / 3600, 2)}
    row |= {
        f"excluded_{use.name.lower()}_min": _rounded(ghi.seconds[use] / 60, 1) for use in EXCLUSIONS
    }
    has_gaps = ghi.filled is not None and ghi.seconds[Use.NO_READING :].sum() >= 1
    row["filled_from"] = ("month" if period.is_from_month else "day") if has_gaps else None
    row |= {name: _rounded(period.soiling.get(name), 3) for name in soiled}
    entries = (each for each in report.log if touches(each, period.start, period.end))
    return row | {"log": " | ".join(described(each, report.config) for each in entries) or None}


def _rounded(value: float | None, digits: int = 4) -> float | None:
    return None if value is None else round(float(value), digits) + 0.0
