"""Scores a calibration on simulated days that it never saw."""

import numpy as np
import pandas as pd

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
