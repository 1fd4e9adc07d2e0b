"""Scores a calibration on simulated days that it never saw."""

import numpy as np
import pandas as pd
import pvlib

from skyimagerd.physics.sun import sun_at
from skyimagerd.processor.pipeline import Processor


def readings_beside_truth(scored, config, calibration):
    """Flat readings, with the truth in columns such as true_dni and true_gti_south30."""
    processor = Processor(config, calibration)
    return pd.DataFrame(
        processor.estimate(*each.sample).flat()
        | {f"true_{name}": value for name, value in each.truth._asdict().items()}
        | {f"true_gti_{name}": value for name, value in each.gti.items()}
        for each in scored
    )


def rmse_percent(table, column, truth):
    """Kurtz & Kleissl (2017), eqs. 9 and 10, over the rows that have a value."""
    error = (table[column].astype(float) - table[truth]).dropna()
    return 100 * np.sqrt((error**2).mean()) / table[truth][error.index].mean()


def coverage_percent(table, component):
    """The share of errors that lie within the stated uncertainty."""
    rows = table.dropna(subset=[component, f"{component}_uncertainty"])
    error = (rows[component] - rows[f"true_{component}"]).abs()
    return 100 * (error <= rows[f"{component}_uncertainty"]).mean()


def baseline_errors(site, rows):
    """RMSE in % with no camera: the clear sky's GHI, and DIRINT's split of the true GHI."""
    rows = rows[["dni", "dhi"]].dropna()
    sun = sun_at(site, [time.timestamp() for time in rows.index])
    sine, zenith = sun.direction[:, 2], pd.Series(90 - sun.elevation, rows.index)
    ghi = rows["dhi"] + rows["dni"] * sine
    dni = pvlib.irradiance.dirint(ghi, zenith, rows.index, pvlib.atmosphere.alt2pres(site.altitude))
    table = rows.assign(ghi=ghi, clear=sun.clear_ghi, beam=dni, sky=ghi - dni * sine)[zenith < 80]
    return {
        "GHI by the clear sky": round(rmse_percent(table, "clear", "ghi"), 1),
        "DNI by DIRINT": round(rmse_percent(table, "beam", "dni"), 1),
        "DHI by DIRINT": round(rmse_percent(table, "sky", "dhi"), 1),
    }
