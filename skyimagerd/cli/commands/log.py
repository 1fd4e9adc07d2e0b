"""`skyimagerd log`."""

from typing import Annotated

import typer

from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()

_EVENT = "cleaning, swap, recalibration or invalid; or list, or withdraw."
_SENSOR = "A sensor's name, pyranometer or camera; repeatable. Default: every instrument."
_TIME = "When it happened or began: 2016-06-23T09:00Z, or with an offset. Default: now."


@app.command()
def log(
    event: Annotated[str, typer.Argument(metavar="EVENT", help=_EVENT)],
    entry: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="The entry to withdraw.")
    ] = None,
    config_path: ConfigOption = DEFAULT_CONFIG,
    sensor: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_SENSOR)] = None,
    time: Annotated[
        str | None, typer.Option("--time", "--start", "--at", metavar="TIME", help=_TIME)
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="When an invalid period ends.")
    ] = None,
    who: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who did it. Default: your login name.")
    ] = None,
    why: Annotated[str, typer.Option(metavar="TEXT", help="The reason, or any note.")] = "",
) -> None:
    """Record a cleaning, a swap, a recalibration or an invalid period. The daemon may be running.

    Nothing measured is changed. The daemon, the fits, `recompute` and `report` honour the log.
    """
    from skyimagerd.config import load_config
    from skyimagerd.errors import InputError
    from skyimagerd.storage.logbook import Logbook
    from skyimagerd.tools import logging_events as events

    config = load_config(config_path)
    logbook = Logbook(config.state_dir)
    if (event == "withdraw") != (entry is not None):
        raise InputError(
            "`log withdraw` takes an entry's ID, and no other event does; see --sensor"
        )
    if event == "list":
        lines = [events.described(each, config) for each in logbook.entries()]
        print("\n".join(lines) or "The log is empty.")
    elif entry is not None:
        withdrawn = logbook.withdraw(events.new_withdrawal(entry, who, why))
        print(f"Withdrew entry {withdrawn.id}. {events.RECOMPUTE.format(withdrawn.time)}")
    else:
        recorded = events.new_event(config, event, sensor or [], time, end, who, why)
        logbook.add(recorded)
        print(
            f"Recorded {events.described((recorded, None), config)}",
            *events.advice(recorded, config),
            sep="\n",
        )
