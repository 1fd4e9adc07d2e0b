"""The report as one printable page that needs nothing else."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from html import escape

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from skyimagerd.batch.validation.style import STYLE, style_sheet
from skyimagerd.irradiation.periods import Period
from skyimagerd.irradiation.validity import EXCLUSIONS
from skyimagerd.tools.report.contents import Report
from skyimagerd.tools.report.tables import METHOD, ReportTable, cautions, log_table, sensor_table

_FOR_PRINT = """
td.label { white-space: normal; overflow-wrap: break-word; } td { color: #222831; }
@media print { body { background: none; font-size: 11px; } main { padding: 0; max-width: none; }
  section { overflow: visible; border: 0; padding: 0; } section.long { break-inside: auto; }
  img { min-width: 0; } tr { break-inside: avoid; } }
"""
_MEASURED, _FILLED, _CLEAR = "#0072b2", "#e69f00", "#8a929c"


def page(report: Report) -> bytes:
    station, days, months = report.config.station, report.days, report.months
    title = escape(f"Irradiation at {station.name or station.id}")
    scope = f"{days[0].name} to {days[-1].name}, in the zone {station.zone}."
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{style_sheet()}{_FOR_PRINT}</style>",
        f"<main><h1>{title}</h1><p>{escape(scope)} GHI is the global horizontal, DNI the direct",
        "normal and DHI the diffuse horizontal irradiation. GTI is that in a plane.</p>",
        *(f"<p><b>{_prose(each)}</b></p>" for each in cautions(report)),
        _section("Months, in kWh/m²", _totals(report, months, ("Month", "Days"), 1)),
        _section("Days", _chart(report)),
        _section("Availability in daylight, and what was filled in", _availability(report)),
        _section("Hours of daylight excluded from GHI", _exclusions(months)),
        _section("Mean soiling ratios", _soiling(months)),
        _section("Log", _text_table(log_table(report)) or "<p>It has no entry for these days.</p>"),
        _section("Sensors", _text_table(sensor_table(report))),
        _section("Days, in kWh/m²", _totals(report, days, ("Day",), 2), ' class="long"'),
        f"<footer>{_prose(' '.join(METHOD))}</footer></main></html>",
    ]
    return "\n".join(parts).encode()


def _prose(text: str) -> str:
    """Text as HTML, without the backticks that mark commands in a terminal."""
    return escape(text.replace("`", ""))


def _section(title: str, body: str, attributes: str = "") -> str:
    return f"<section{attributes}><h2>{title}</h2>{body}</section>" if body else ""


def _table(head: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    """A table as HTML. The first `labels` columns are text, and the rest numbers."""

    def row(cells: Sequence[str], tag: str) -> str:
        kinds = (' class="label"' if place < labels else "" for place in range(len(cells)))
        inner = (f"<{tag}{k}>{escape(cell)}</{tag}>" for k, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f"<table><thead>{row(head, 'th')}</thead>{body}</table>" if body else ""


def _text_table(table: ReportTable) -> str:
    head = [name.replace("_", " ").capitalize() for name in table.columns]
    rows = (["" if value is None else str(value) for value in row.values()] for row in table.rows)
    return _table(head, rows, labels=len(head))


def _totals(report: Report, periods: Sequence[Period], first: Sequence[str], digits: int) -> str:
    def cells(period: Period) -> Iterator[str]:
        yield from (period.name, str(period.days))[: len(first)]
        for name, each in period.sums.items():
            bound = period.bounds[name]
            yield "–" if each.total is None else f"{each.total:.{digits}f} ± {bound:.{digits}f}"
        yield _percent(period.sums["ghi"].availability)

    head = [*first, *map(_label, report.names), "GHI available"]
    return _table(head, (list(cells(period)) for period in periods))


def _availability(report: Report) -> str:
    rows = (
        [
            month.name,
            _label(name),
            _percent(each.availability),
            *(_number(part, 2) for part in (each.measured, each.modelled, each.filled)),
        ]
        for month in report.months
        for name, each in month.sums.items()
    )
    head = ["Month", "Quantity", "Available", "Measured, kWh/m²", "Modelled", "Filled in"]
    return _table(head, rows, labels=2)


def _exclusions(months: Sequence[Period]) -> str:
    rows = (
        [month.name, reason, _number(seconds / 3600, 1)]
        for month in months
        for use, reason in EXCLUSIONS.items()
        if (seconds := month.sums["ghi"].seconds[use]) >= 180
    )
    return _table(["Month", "Why", "Hours"], rows, labels=2) or "<p>None.</p>"


def _soiling(months: Sequence[Period]) -> str:
    names = list(dict.fromkeys(name for month in months for name in month.soiling))
    head = [name.removeprefix("sensor_").removesuffix("_soiling_ratio") for name in names]
    rows = ([month.name, *(_number(month.soiling.get(n), 3) for n in names)] for month in months)
    return _table(["Month", *head], rows) if names else "<p>No two instruments were compared.</p>"


def _chart(report: Report) -> str:
    """Daily GHI with its filled part, its availability, and the soiling ratios."""
    when = np.array([date.fromisoformat(day.name) for day in report.days], "datetime64[D]")
    ghi = [day.sums["ghi"] for day in report.days]
    soiled = list(dict.fromkeys(name for day in report.days for name in day.soiling))
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(10, 5.5 if soiled else 4.2))
        axes = figure.subplots(
            2 + bool(soiled), sharex=True, height_ratios=[2.4, 1, 1][: 2 + bool(soiled)]
        )
        edges = np.r_[when, when[-1] + 1] - np.timedelta64(12, "h")
        measured = np.array([each.measured for each in ghi])
        axes[0].stairs(
            measured + [each.filled or 0 for each in ghi],
            edges,
            fill=True,
            color=_FILLED,
            label="Filled in",
        )
        axes[0].stairs(measured, edges, fill=True, color=_MEASURED, label="Measured")
        axes[0].stairs(
            [each.clear for each in ghi], edges, baseline=None, color=_CLEAR, label="Clear sky"
        )
        axes[0].set_title("GHI, in kWh/m²")
        axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        available = [100 * (each.availability or 0) for each in ghi]
        axes[1].stairs(available, edges, fill=True, color=_MEASURED)
        axes[1].set(title="GHI's availability, in %", ylim=(0, 100))
        for name in soiled:
            ratios = [day.soiling.get(name, np.nan) for day in report.days]
            label = name.removeprefix("sensor_").removesuffix("_soiling_ratio")
            axes[2].stairs(ratios, edges, baseline=None, label=label)
        if soiled:
            axes[2].set_title("Soiling ratios")
            axes[2].legend(ncols=8, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        locator = dates.AutoDateLocator(minticks=min(len(when), 4))
        axes[-1].xaxis.set(
            major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator)
        )
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="Daily GHI, its availability and soiling" src="{source}">'


def _label(name: str) -> str:
    return f"GTI {name.removeprefix('gti_')}" if name.startswith("gti_") else name.upper()


def _number(value: float | None, digits: int) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{100 * share:.1f} %"
