"""Chooses a table's order of dates and its time zone, by comparing its GHI with the daylight."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import structlog

from skyimagerd.config.files import DateOrder
from skyimagerd.formats.stations.choice import ColumnChoice
from skyimagerd.formats.stations.daylight import only_fitting, only_shift, time_doubt
from skyimagerd.formats.stations.messages import option
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.times.utc import RowTimes
from skyimagerd.physics.arrays import Array

if TYPE_CHECKING:
    from skyimagerd.physics.sun import Site

log = structlog.get_logger()


def choose_date_order(
    table: Table, times: RowTimes, ghi: ColumnChoice | None, site: "Site | None", interval_s: float
) -> DateOrder:
    """The order of day and month: the only one that fits the daylight, or else the customary."""
    orders = times.orders
    if len(orders) == 1:
        return orders[0]
    if site and ghi:
        rows = ghi.rows[np.isfinite(times.local(orders[0])[ghi.rows])]
        values = ghi.at(rows)
        readings = [times.utc(order)[rows] for order in orders]
        if (best := only_fitting(readings, values, site, interval_s)) is not None:
            log.warning(
                f"{table.path}: the dates are read as {orders[best]}, since only that "
                "fits the daylight at the station; set files.date_order to confirm it"
            )
            return orders[best]
    return times.customary_order()


def times_that_fit_the_sun(
    table: Table,
    times: RowTimes,
    order: DateOrder,
    chosen: Mapping[str, ColumnChoice],
    site: "Site",
    interval_s: float,
) -> Array:
    """The Unix time of each row. Raises InputError if the daylight shows that they are wrong."""
    ghi = chosen["ghi"]
    seconds = times.utc(order)
    rows = ghi.rows[np.isfinite(seconds[ghi.rows])]
    values = {name: choice.at(rows) for name, choice in chosen.items()}
    if ghi.doubt or not (doubt := time_doubt(seconds[rows], values, site, interval_s)):
        return seconds
    if times.overrides_configured_zone:
        seconds = times.utc(order, as_configured=True)
        if not time_doubt(seconds[rows], values, site, interval_s):
            log.warning(
                f"{table.path}: in the file's own zone {doubt}; files.timezone fits, and is used"
            )
            return seconds
    advice = (
        f"set {option('timezone')} to the logger's zone (a name like Europe/Zurich if it "
        "keeps summer time, else an offset), or check its clock and station.longitude"
    )
    if shift := only_shift(seconds[rows], values, site, interval_s):
        offset_s = np.median(times.local(order)[rows] - seconds[rows]) - 3600 * shift
        hours, minutes = divmod(round(abs(offset_s) / 60), 60)
        sign = "-" if offset_s < 0 else "+"
        advice += f'. These rows fit files.timezone: "{sign}{hours:02}:{minutes:02}"' * (hours < 15)
    raise table.error(None, f"{doubt}; {advice}")
