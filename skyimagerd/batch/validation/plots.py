"""The plots of the validation report, after figures 6 to 9 of Kurtz & Kleissl (2017)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from skyimagerd.batch.validation.scores import (
    ALL_SKIES,
    COMPONENTS,
    FITTED,
    HEADLINE,
    HELD_OUT,
    Validation,
    column,
    estimates,
)
from skyimagerd.batch.validation.tables import TITLES
from skyimagerd.physics import metrics
from skyimagerd.physics.arrays import Array

_INK = "#222831"
_COLOURS = {
    **{"ghi": "#009e73", "dni": "#d55e00", "dhi": "#0072b2"},
    **{"clear": "#e69f00", "broken": "#0072b2", "overcast": "#6b7280", "": "#cc79a7"},
    **{HELD_OUT: "#0072b2", FITTED: "#a8b0ba"},
}
_WIDTH_IN = 10
_MOST_DAYS = 6
_MOST_POINTS = 20_000


class Plot(NamedTuple):
    """One figure of the report, with its title and caption."""

    title: str
    caption: str
    figure: Figure


class _Pairs(NamedTuple):
    """One component's complete pairs. `method` is the headline unless that cannot be scored."""

    component: str
    method: str
    rows: pd.DataFrame
    estimate: Array
    reference: Array

    @property
    def label(self) -> str:
        return self.component.upper() + ("" if self.method == HEADLINE else f" by {self.method}")


def plots(validation: Validation, longitude: float) -> Iterator[Plot]:
    """Each plot for which the validation has enough data."""
    table = validation.compared
    if table.empty:
        return
    # Days change at the station's own midnight.
    table = table.assign(day=(table.index + pd.Timedelta(hours=longitude / 15)).normalize())
    pairs = list(_pairs(table, validation.scores))
    daily = [_daily_errors(each) for each in pairs]
    yield _day_curves(table, pairs, daily[0] if daily else None)
    if pairs:
        yield _distributions(pairs)
        yield _scatter(pairs)
        if table["day"].nunique() > 2:
            yield _errors_by_day(pairs, daily)
    yield from _smear_factors(table)
    if validation.forecasts["skill"].notna().any():
        yield _skill(validation.forecasts)


def _pairs(table: pd.DataFrame, scores: pd.DataFrame) -> Iterator[_Pairs]:
    for component in COMPONENTS:
        methods = scores["method"][
            (scores["component"] == component) & (scores["sky"] == ALL_SKIES)
        ]
        if not methods.empty:
            estimate = estimates(table, methods.iloc[0], component)
            reference = column(table, f"reference_{component}")
            known = np.isfinite(estimate + reference)
            rows = table.loc[known, ["data", "sky", "day"]]
            yield _Pairs(component, methods.iloc[0], rows, estimate[known], reference[known])


def _panels(count: int, columns: int, height_in: float) -> tuple[Figure, list[Any]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(_WIDTH_IN, rows * height_in + 0.4))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _legend(figure: Figure, **options: Any) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), list(entries), loc="outside upper right", ncols=6, **options)


def _thinned(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_POINTS) or 1)


def _daily_errors(pairs: _Pairs) -> pd.DataFrame:
    days = pairs.rows.groupby("day").indices
    found = pd.DataFrame(
        [metrics.errors(pairs.estimate[rows], pairs.reference[rows]) for rows in days.values()],
        index=list(days),
    )
    return found.assign(fitted=(pairs.rows["data"] == FITTED).groupby(pairs.rows["day"]).any())


def _day_curves(table: pd.DataFrame, pairs: list[_Pairs], daily: pd.DataFrame | None) -> Plot:
    days, choice = table["day"].unique(), ""
    if len(days) > _MOST_DAYS:
        ranked = days if daily is None else daily.sort_values("rmse").index
        places = np.unique(np.linspace(0, len(ranked) - 1, _MOST_DAYS).round().astype(int))
        days = ranked[places].sort_values()
        choice = "" if daily is None else " The days are spread from the best to the worst."
    figure, panels = _panels(len(days), min(len(days), 2), 3.6 if len(days) == 1 else 2.6)
    methods = {each.component: each for each in pairs}
    for axes, day in zip(panels, days, strict=True):
        rows = _with_gaps(table[table["day"] == day])
        for component in COMPONENTS:
            scored = methods.get(component)
            label = scored.label if scored else component.upper()
            values = estimates(rows, scored.method if scored else HEADLINE, component)
            _curve(axes, rows, values, color=_COLOURS[component], label=label, lw=1.4, ms=1.5)
        for component in COMPONENTS:
            values = column(rows, f"reference_{component}")
            _curve(axes, rows, values, color=_INK, label="Reference", lw=0.6, ms=0.5)
        _shade_fitted(axes, rows.index, (rows["data"] == FITTED).to_numpy())
        axes.set(title=f"{day:%Y-%m-%d}", ylabel="W/m²", xlabel="UTC", ylim=(0, None))
        axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%H:%M"))
    _legend(figure)
    return Plot("Day curves", f"The camera in colour and the reference in black.{choice}", figure)


def _with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds an empty row in each outage, so that no line is drawn across it."""
    steps = rows.index.to_series().diff().dt.total_seconds()
    return rows.reindex(
        rows.index.union(rows.index[steps > 12 * rows["cadence_s"]] - pd.Timedelta("1s"))
    )


def _curve(axes: Any, rows: pd.DataFrame, values: Array, **style: Any) -> None:
    if np.isfinite(values).any():
        axes.plot(rows.index, values, marker="." if len(rows) < 200 else "", **style)


def _shade_fitted(axes: Any, times: pd.Index, fitted: Array) -> None:
    if fitted.any():
        style = {"color": _COLOURS[FITTED], "alpha": 0.2, "lw": 0, "label": "Fitted"}
        axes.fill_between(times, 0, 1, fitted, transform=axes.get_xaxis_transform(), **style)


def _distributions(pairs: list[_Pairs]) -> Plot:
    figure, panels = _panels(len(pairs), len(pairs), 2.8)
    for axes, each in zip(panels, pairs, strict=True):
        error = each.estimate - each.reference
        reach = max(1.2 * np.percentile(np.abs(error), 99), 1.0)
        bins = np.linspace(-reach, reach, 42)
        for data in (FITTED, HELD_OUT):
            if (part := error[each.rows["data"] == data].clip(-reach, reach)).size:
                weights = np.full(part.size, 100 / part.size)
                style = {"color": _COLOURS[data], "alpha": 0.75, "label": TITLES[data]}
                axes.hist(part, bins, weights=weights, histtype="stepfilled", **style)
        axes.axvline(0, color=_INK, lw=0.6)
        axes.set(title=each.label, xlabel="Camera − reference, W/m²", ylabel="% of images")
    _legend(figure)
    return Plot("Error distribution", "Errors beyond the axis count in the outermost bars.", figure)


def _scatter(pairs: list[_Pairs]) -> Plot:
    figure, panels = _panels(len(pairs), len(pairs), 3.3)
    for axes, each in zip(panels, pairs, strict=True):
        held_out = (each.rows["data"] == HELD_OUT).to_numpy()
        shown = np.flatnonzero(held_out if held_out.any() else ~held_out)
        shown = shown[_thinned(shown.size)]
        for sky in ("", "broken", "overcast", "clear"):
            if (rows := shown[each.rows["sky"].to_numpy()[shown] == sky]).size:
                label = sky.capitalize() or "Sky unknown"
                _dots(axes, each.reference[rows], each.estimate[rows], _COLOURS[sky], label)
        both = np.concatenate([each.reference[shown], each.estimate[shown]])
        margin = 0.05 * np.ptp(both) + 1
        limits = both.min() - margin, both.max() + margin
        axes.plot(limits, limits, color=_INK, lw=0.6)
        title = f"{each.label}, {'held out' if held_out.any() else 'fitted'}"
        axes.set(title=title, xlim=limits, ylim=limits, aspect="equal")
        axes.set(xlabel="Reference, W/m²", ylabel="Camera, W/m²")
    _legend(figure, markerscale=2)
    return Plot("Camera against reference", "One point for each image.", figure)


def _dots(axes: Any, x: Array, y: Array, colour: str, label: str) -> None:
    size, alpha = (14, 0.8) if len(x) < 500 else (5, 0.4)
    axes.scatter(x, y, s=size, color=colour, alpha=alpha, lw=0, label=label, rasterized=True)


def _errors_by_day(pairs: list[_Pairs], daily: list[pd.DataFrame]) -> Plot:
    figure, panels = _panels(len(pairs), 1, 1.7)
    for axes, each, days in zip(panels, pairs, daily, strict=True):
        for data, part in ((FITTED, days[days["fitted"]]), (HELD_OUT, days[~days["fitted"]])):
            if not part.empty:
                axes.bar(
                    part.index,
                    part["rmse"],
                    color=_COLOURS[data],
                    label=f"RMSE, {TITLES[data].lower()}",
                )
        axes.plot(days.index, days["mbe"], "o", color=_INK, ms=2.5, label="MBE")
        axes.set(title=each.label, ylabel="W/m²")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    _legend(figure)
    caption = "A bias that grows from day to day points to a soiled dome or a drifting sensor."
    return Plot("Errors by day", caption, figure)


def _smear_factors(table: pd.DataFrame) -> Iterator[Plot]:
    rows = table[(table["sky"] == "clear") & (table["sun_elevation"] > 10)]
    rows = rows[(column(rows, "smear_dni") > 100) & np.isfinite(column(rows, "smear_factor"))]
    if rows.empty:
        return
    rows = rows.iloc[_thinned(len(rows))]
    beam = column(rows, "reference_ghi") - column(rows, "smear_dhi")
    dni = column(rows, "reference_dni")
    dni = np.where(np.isnan(dni), beam / np.sin(np.radians(column(rows, "sun_elevation"))), dni)
    used, x = column(rows, "smear_factor"), column(rows, "smear_column")
    needed = used * dni / column(rows, "smear_dni")
    figure, (axes,) = _panels(1, 1, 3.2)
    for data in (FITTED, HELD_OUT):
        if (part := (rows["data"] == data).to_numpy()).any():
            _dots(axes, x[part], needed[part], _COLOURS[data], f"Needed, {TITLES[data].lower()}")
    _dots(axes, x, used, _COLOURS["dni"], "Calibration")
    axes.set(xlabel="Column x of the stripe, px", ylabel="C, W/m² per count")
    _legend(figure, markerscale=2)
    caption = (
        "The factor from the smear stripe to DNI under clear sky: what the calibration gives, and "
        "what would have matched the reference. Without a reference DNI, that is the one implied "
        "by the reference GHI and the camera's DHI."
    )
    yield Plot("Smear factor C(x)", caption, figure)


def _skill(forecasts: pd.DataFrame) -> Plot:
    figure, (axes,) = _panels(1, 1, 2.4)
    for component, rows in forecasts.groupby("component"):
        style = {"color": _COLOURS[component], "label": component.upper()}
        axes.plot(rows["horizon_min"], 100 * rows["skill"], "o-", **style)
    axes.axhline(0, color=_INK, lw=0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Minutes ahead", ylabel="Skill, %")
    _legend(figure)
    return Plot("Forecast skill", "Above zero, the forecast beats smart persistence.", figure)
