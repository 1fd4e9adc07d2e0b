"""The report of irradiation and availability, as CSV, a workbook or a page."""
