"""The baseline with no camera: boosted trees on the last half hour's GHI, trained at Payerne."""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from skyimagerd.physics.sun import sun_at
from tests.forecast import real


def forecasts_by_trees(site, ghi):
    """A table like that of the nowcast, from GHI that was measured each minute."""
    index, clear, features = _described(site, ghi)
    known = features[index.notna()]
    return pd.DataFrame(
        {
            f"ghi_forecast_{minutes}min": (known["index"] + _trained(minutes).predict(known))
            * clear.shift(-minutes)
            for minutes in real.HORIZONS
        }
    ).reindex(ghi.index)


@cache
def _trained(minutes):
    index, clear, features = _described(real.PAYERNE.station, real.payerne()["ghi"])
    change = (index.shift(-minutes) - index).dropna()
    trees = HistGradientBoostingRegressor(max_depth=4, learning_rate=0.05, random_state=0)
    return trees.fit(features.loc[change.index], change, clear[change.index] ** 2)


def _described(site, ghi):
    ghi = ghi.asfreq("min")
    sun = sun_at(site, [time.timestamp() for time in ghi.index])
    clear = pd.Series(sun.clear_ghi, ghi.index).where(sun.elevation > 5)
    index = ghi / clear
    features = {"index": index} | {f"change {lag}": index.diff(lag) for lag in (1, 2, 3, 5, 10)}
    for minutes in (5, 15, 30):
        window = index.rolling(minutes, min_periods=1)
        features[f"deviation {minutes}"] = window.std()
        for name in ("mean", "min", "max"):
            features[f"{name} {minutes}"] = window.agg(name) - index
    return index, clear, pd.DataFrame(features).astype(np.float32)
