"""The validation report: one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Iterator
from html import escape

import matplotlib

from skyimagerd import __version__
from skyimagerd.batch.validation.plots import Plot, plots
from skyimagerd.batch.validation.scores import ALL_SKIES, HEADLINE, Validation
from skyimagerd.batch.validation.style import STYLE, style_sheet
from skyimagerd.batch.validation.tables import TITLES, TextTable, number, tables, verdicts
from skyimagerd.config.site import StationConfig

_METHOD = (
    "GHI is global horizontal, DNI direct normal and DHI diffuse horizontal irradiance. "
    "RMSE is the root mean square error, and MBE the mean bias error. "
    "They follow Kurtz & Kleissl (2017), appendix C: camera minus reference, with the sun "
    "above 2.5°, in per cent of the reference's mean. An hour that lacks three eighths of its "
    "images is left out of the hourly figures. The sky condition comes from the reference alone. "
    "The headline is the reading's own value, from the first method that gave one."
)


def html_report(validation: Validation, station: StationConfig, source: str) -> str:
    """The report as a page of HTML.

    `source` says in words where the images and the reference came from.
    """
    title = escape(f"Validation of {station.name or station.id}")
    with matplotlib.rc_context(STYLE):
        figures = [_plot(each) for each in plots(validation, station.longitude)]
    notes = "".join(f"<li>{escape(note)}</li>" for note in validation.notes)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>",
        f"<style>{style_sheet()}</style>",
        f"<main><h1>{title}</h1>",
        *(
            f'<p class="verdict {"holds" if holds else "fails"}">{escape(text)}</p>'
            for holds, text in verdicts(validation)
        ),
        f"<p>{escape(_scope(validation))} {escape(source)}</p>",
        f'<div class="tiles">{"".join(_tiles(validation))}</div>',
        f'<section class="notes"><ul>{notes}</ul></section>' if notes else "",
        *figures,
        *map(_table, tables(validation)),
        f"<footer>{escape(_METHOD)} Made by skyimagerd {__version__}.</footer></main></html>",
    ]
    return "\n".join(parts)


def _scope(validation: Validation) -> str:
    table = validation.compared
    if table.empty:
        return ""
    names = table["calibration"].dropna().unique()
    used = f"Calibration {', '.join(names)}." if len(names) else "No calibration."
    if len(names) > 3:
        used = f"{len(names)} calibrations."
    first, last = (f"{time:%Y-%m-%d %H:%M}" for time in table.index[[0, -1]])
    return f"{len(table)} images, {first} to {last} UTC. {used}"


def _tiles(validation: Validation) -> Iterator[str]:
    """The tiles with each component's main score. Held-out scores are preferred to fitted ones."""
    scores = validation.scores[validation.scores["sky"] == ALL_SKIES]
    for row in scores.drop_duplicates("component").itertuples():
        by = "" if row.method == HEADLINE else f" by {row.method}"
        yield (
            f'<div class="tile">{row.component.upper()}{by}: RMSE, {TITLES[row.data].lower()}'
            f"<b>{number(row.rmse_percent)} %</b><small>{number(row.rmse)} W/m², "
            f"MBE {number(row.mbe, '+')} W/m², {row.images} images</small></div>"
        )


def _plot(plot: Plot) -> str:
    picture = io.BytesIO()
    plot.figure.savefig(picture, format="svg", dpi=160, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    title = escape(plot.title)
    return (
        f"<section><h2>{title}</h2><p>{escape(plot.caption)}</p>"
        f'<img alt="{title}" src="{source}"></section>'
    )


def _table(table: TextTable) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        kinds = (' class="label"' if place < table.labels else "" for place in range(len(cells)))
        inner = "".join(
            f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(kinds, cells, strict=True)
        )
        return f'<tr class="lead">{inner}</tr>' if cells[0] else f"<tr>{inner}</tr>"

    body = "".join(row(tuple(cells), "td") for cells in table.rows)
    return (
        f"<section><h2>{escape(table.title)}</h2>"
        f"<table>{row(tuple(table.head), 'th')}{body}</table></section>"
    )
