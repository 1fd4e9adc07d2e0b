"""Plots where a forecast's error comes from, after figures 3.7 to 3.9 and 4.1 of Kurtz (2017)."""

import pandas as pd
from matplotlib.figure import Figure

from skyimagerd.studies.testbed.run import OURS
from skyimagerd.studies.testbed.variants import BASELINE, WARPINGS

# Each panel's title, the variant that its skill is measured from (None: RMSE), and its lines.
_PANELS: tuple[tuple[str, str | None, dict[str, str]], ...] = (
    (
        "Cloud map (figure 3.7)",
        None,
        {
            BASELINE: "camera: the dissertation's method",
            "conv-pix-kthist": "true, converging rays",
            "zen-pix-kthist": "true, zenith projection",
            "sun-pix-kthist": "true, sun projection",
            OURS: "skyimagerd",
        },
    ),
    (
        "Clear-sky index, on the sun projection (figure 3.8)",
        "sun-pix-kthist",
        {"sun-pix-ktmean": "true mean of each class", "sun-pix-ktadv": "true index, advected"},
    ),
    (
        "Wind (figure 3.9)",
        None,
        {
            BASELINE: "camera",
            "si-llm-kthist": "camera, true wind",
            "sun-pix-kthist": "sun projection",
            "sun-llm-kthist": "sun projection, true wind",
        },
    ),
    (
        "Warping, on the sun projection (figure 4.1)",
        "sun-pix-ktmean",
        {f"sun-{name}-ktmean": name.replace("_", ", ") for name in WARPINGS},
    ),
    (
        "skyimagerd's own error",
        None,
        {
            "ours-blind": "without pictures",
            OURS: "as it runs",
            "ours-llm": "true wind",
            "ours-sun": "true map, sun projection",
            "ours-sun-llm": "true map and wind",
        },
    ),
)


def error_sources(scores: pd.DataFrame, title: str) -> Figure:
    """The testbed's figure. `scores` is that of an `Outcome` with the truth swapped in."""
    rmse = scores["rmse"].unstack("variant")
    figure = Figure(figsize=(14, 8), layout="constrained")
    figure.suptitle(title)
    *panels, last = figure.subplots(2, 3).flat
    for axes, (heading, baseline, lines) in zip(panels, _PANELS, strict=True):
        for name, label in lines.items():
            values = 100 * (1 - rmse[name] / rmse[baseline]) if baseline else rmse[name]
            axes.plot(values, label=label)
        if baseline:
            axes.axhline(0, color="black", linewidth=0.8)
            axes.set(title=heading, ylabel=f"Skill over {baseline}, %")
        else:
            axes.plot(scores.loc[OURS, "persistence_rmse"], "k--", label="smart persistence")
            axes.set(title=heading, ylabel="GHI RMSE, W/m²", ylim=(0, None))
    for name, label in ((OURS, "skyimagerd"), (BASELINE, "the dissertation's method")):
        last.plot(100 * scores.loc[name, "skill"], label=label)
    last.axhline(0, color="black", linewidth=0.8)
    last.set(title="Result", ylabel="Skill over smart persistence, %")
    for axes in (*panels, last):
        axes.set(xlabel="Minutes ahead", xticks=(1, 5, 10, 15))
        axes.grid(alpha=0.3)
        axes.legend(frameon=False, fontsize="small")
    return figure
