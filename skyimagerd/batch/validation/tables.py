"""A validation's figures as tables of text, for the terminal and the report, and as JSON."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from skyimagerd.batch.validation.scores import ALL_SKIES, FITTED, HELD_OUT, Validation

TITLES = {HELD_OUT: "Held out", FITTED: "Fitted"}
_EXPLANATIONS = {
    HELD_OUT: "times that the calibration never saw",
    FITTED: "times that the calibration was fitted on",
}
_FIGURES = ("RMSE", "RMSE %", "MBE", "MBE %")
_ERROR_HEAD = ("Quantity", "Method", "Sky", "Images", *_FIGURES)
_HOURLY_HEAD = ("Hours", *(f"Hourly {name}" for name in _FIGURES))
# A warning is given if less than this share of the errors lies inside the 95 % bound.
_LEAST_COVERAGE = 0.85


class TextTable(NamedTuple):
    """A table of text. The first `labels` columns hold words and the rest numbers."""

    title: str
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int


class CoverageVerdict(NamedTuple):
    """Whether one quantity's stated uncertainty held, and a sentence that says so."""

    holds: bool
    text: str


def verdicts(validation: Validation) -> list[CoverageVerdict]:
    """For each quantity, whether its stated uncertainty held. The worst comes first."""
    stated = validation.scores[validation.scores["sky"] == ALL_SKIES].dropna(subset="coverage")
    found = []
    for row in stated.drop_duplicates("component").sort_values("coverage").itertuples():
        name, holds = row.component.upper(), bool(row.coverage >= _LEAST_COVERAGE)
        inside = f"{100 * row.coverage:.0f} % of its errors lie inside the stated 95 % uncertainty"
        seen = ", on the pictures that the calibration was fitted to" * (row.data == FITTED)
        opening = (
            f"{name} is as good as stated: " if holds else f"{name} is worse than stated: only "
        )
        found.append(CoverageVerdict(holds, f"{opening}{inside}{seen}."))
    return found


def tables(validation: Validation) -> Iterator[TextTable]:
    for data, title in TITLES.items():
        scores = validation.scores[validation.scores["data"] == data]
        if not scores.empty:
            yield TextTable(
                f"{title}: {_EXPLANATIONS[data]}. Errors in W/m², per image and of hourly means",
                (*_ERROR_HEAD, *_HOURLY_HEAD),
                [_error_row(row) for row in scores.itertuples()],
                labels=3,
            )
    stated = validation.scores[validation.scores["sky"] == ALL_SKIES]
    if not (stated := stated.dropna(subset="coverage")).empty:
        yield TextTable(
            "Errors inside the stated 95 % uncertainty",
            ("Quantity", "Data", "Inside, %"),
            [
                (row.component.upper(), TITLES[row.data].lower(), number(100 * row.coverage))
                for row in stated.itertuples()
            ],
            labels=2,
        )
    if not validation.forecasts.empty:
        yield TextTable(
            "Forecasts against smart persistence. Errors in W/m²",
            (
                "Quantity",
                "Minutes ahead",
                "Count",
                "RMSE",
                "MBE",
                "Persistence RMSE",
                "Skill, %",
                "In 80 % range, %",
            ),
            [_forecast_row(row) for _, row in validation.forecasts.iterrows()],
            labels=1,
        )


def as_json(validation: Validation, **more: Any) -> str:
    def records(table: pd.DataFrame) -> Any:
        return json.loads(table.to_json(orient="records", double_precision=4))

    document = {
        "format": 1,
        "scores": records(validation.scores),
        "forecasts": records(validation.forecasts),
        "notes": validation.notes,
    }
    return json.dumps(document | more, indent=2)


def number(value: float, sign: str = "") -> str:
    return f"{round(value, 1) + 0.0:{sign}.1f}" if math.isfinite(value) else "-"


def _error_row(row: Any) -> tuple[str, ...]:
    def figures(prefix: str) -> Iterator[str]:
        for name, sign in (("rmse", ""), ("rmse_percent", ""), ("mbe", "+"), ("mbe_percent", "+")):
            yield number(getattr(row, prefix + name), sign)

    labels = (row.component.upper(), row.method) if row.sky == ALL_SKIES else ("", "")
    return (*labels, row.sky, str(row.images), *figures(""), str(row.hours), *figures("hourly_"))


def _forecast_row(row: pd.Series) -> tuple[str, ...]:
    return (
        row["component"].upper(),
        str(row["horizon_min"]),
        str(row["count"]),
        number(row["rmse"]),
        number(row["mbe"], "+"),
        number(row["persistence_rmse"]),
        number(100 * row["skill"], "+"),
        number(100 * row["coverage"]),
    )
