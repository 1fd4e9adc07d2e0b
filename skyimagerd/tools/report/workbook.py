"""The report as an Excel workbook."""

import io
from datetime import date

import xlsxwriter

from skyimagerd.irradiation.validity import EXCLUSIONS
from skyimagerd.tools.report.contents import Report
from skyimagerd.tools.report.tables import (
    METHOD,
    ReportTable,
    log_table,
    period_table,
    sensor_table,
)

_WIDEST_COLUMN_PX = 600


def workbook(report: Report) -> bytes:
    station = report.config.station
    about = [f"Station {station.name or station.id}. Days are in the zone {station.zone}.", *METHOD]
    about += [f"excluded_{use.name.lower()}_min: {text}" for use, text in EXCLUSIONS.items()]
    sheets = {
        "Months": period_table(report, report.months),
        "Days": period_table(report, report.days),
        "Log": log_table(report),
        "Sensors": sensor_table(report),
        "Method": ReportTable(["method"], [{"method": text} for text in about]),
    }
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        bold, share = book.add_format({"bold": True}), book.add_format({"num_format": "0.0%"})
        day = book.add_format({"num_format": "yyyy-mm-dd"})
        for title, table in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.write_row(0, 0, table.columns, bold)
            for number, row in enumerate(table.rows, 1):
                for place, (name, value) in enumerate(row.items()):
                    # `write` would turn some strings into formulas or links.
                    if isinstance(value, str):
                        sheet.write_string(number, place, value)
                    elif isinstance(value, date):
                        sheet.write_datetime(number, place, value, day)
                    elif value is not None:
                        style = share if name.endswith("_availability") else None
                        sheet.write_number(number, place, value, style)
            sheet.freeze_panes(1, 1)
            sheet.autofit(_WIDEST_COLUMN_PX)
    return file.getvalue()
