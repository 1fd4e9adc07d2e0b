"""`skyimagerd testbed`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

_HORIZONS = (1, 2, 5, 10, 15)
_FORMATS = ("png", "svg", "pdf")


class DayKind(StrEnum):
    """The kinds of day that the testbed simulates."""

    BROKEN = "broken"
    CLEAR = "clear"
    OVERCAST = "overcast"


@app.command()
def testbed(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The figure: PNG, SVG or PDF.")
    ] = Path("testbed.png"),
    days: Annotated[int, typer.Option(min=1, max=100, help="How many virtual days.")] = 1,
    first_day: Annotated[
        int, typer.Option(min=0, help="The first day's number, which fixes weather and camera.")
    ] = 101,
    minutes: Annotated[int, typer.Option(min=30, max=480, help="The length of a day.")] = 360,
    sky: Annotated[DayKind, typer.Option(help="The kind of day.")] = DayKind.BROKEN,
) -> None:
    """Show where the nowcast's error comes from, under simulated cumulus."""
    from skyimagerd.batch.resume import journal
    from skyimagerd.cli.progress import progress_display
    from skyimagerd.cli.tables import print_table
    from skyimagerd.errors import InputError
    from skyimagerd.studies.testbed.days import VirtualDay
    from skyimagerd.studies.testbed.figure import error_sources
    from skyimagerd.studies.testbed.run import pooled, run_day

    if (kind := output.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"{output}: the figure's name must end in .png, .svg or .pdf")
    # Opened first, so that a figure that cannot be written is refused before the work.
    with journal(output, "", keep=True) as figure, progress_display() as progress:
        progress.stage("Simulating", days * minutes)
        outcome = pooled(
            run_day(VirtualDay(number, sky.value, minutes), swaps=True, advance=progress.advance)
            for number in range(first_day, first_day + days)
        )
        title = f"Simulated {sky.value} sky, {days} × {minutes} min from day {first_day}"
        error_sources(outcome.scores, title).savefig(figure.file, format=kind, dpi=90)

    skill = outcome.scores["skill"]
    print(f"{title}. Skill over smart persistence, %")
    rows = [
        (name, *(f"{100 * skill[name, horizon]:+.0f}" for horizon in _HORIZONS))
        for name in skill.index.unique("variant")
    ]
    print_table(("Variant", *(f"{horizon} min" for horizon in _HORIZONS)), rows, 1)
    print(f"Pixels classed correctly: {100 * outcome.classed_correctly:.1f} %")
    print(f"Figure: {output}")
