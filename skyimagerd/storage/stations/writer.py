"""Writes a time series as plain CSV."""

from typing import TextIO

import numpy as np
import pandas as pd


def write_csv(frame: pd.DataFrame, file: TextIO) -> None:
    """`time` comes first, as ISO 8601 in UTC. A missing value is an empty cell."""
    times = frame.index.tz_convert(None).to_numpy()
    whole = np.all(times == times.astype("datetime64[s]"))
    stamps = np.datetime_as_string(times, unit="s" if whole else "ms", timezone="UTC")
    frame.set_axis(pd.Index(stamps, name="time")).round(9).to_csv(file, lineterminator="\n")
