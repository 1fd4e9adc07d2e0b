"""The lines that `doctor`, `status` and `demo` print."""

import shutil
import sys
import textwrap

import typer

_COLOURS = {"ok": "green", "warning": "yellow", "fault": "red"}
_INDENT = 22


def print_row(level: str, part: str, text: str) -> None:
    """Prints the verdict on one part. It is wrapped only on a terminal, so that grep finds it."""
    if sys.stdout.isatty():
        width = max(shutil.get_terminal_size().columns - _INDENT, 30)
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        text = ("\n" + " " * _INDENT).join(lines)
    typer.echo(f"{typer.style(f'{level:<8}', fg=_COLOURS.get(level))} {part:<12} {text}")


def irradiance(value: float | None) -> str:
    return "-" if value is None else str(round(value))
