"""`skyimagerd status`."""

import json
from datetime import UTC, datetime
from typing import Annotated, Any

import typer

from skyimagerd.cli.columns import irradiance, print_row
from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()

# The exit code that `systemctl status` uses for a stopped service.
_NOT_RUNNING = 3
_SILENT_AFTER_S = 60


@app.command()
def status(
    config_path: ConfigOption = DEFAULT_CONFIG,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show a running daemon's last reading and health.

    Exits 0 if all is well, 1 if a part has a fault, and 3 if no daemon is running.
    """
    from skyimagerd.config import load_config
    from skyimagerd.service.lock import is_running
    from skyimagerd.service.status import read_status

    config = load_config(config_path)
    running = is_running(config.state_dir)
    report = read_status(config.state_dir) if running else None
    if report and abs(_age_s(report.health)) > _SILENT_AFTER_S:
        report = None
    if as_json:
        print(json.dumps({"running": running} | (report._asdict() if report else {}), indent=2))
    elif not running:
        print(f"skyimagerd is not running on {config.state_dir}.")
    elif report is None:
        print("skyimagerd is running but does not report: it is starting, or the disk is full.")
    else:
        print(f"skyimagerd {report.version} is running as process {report.pid}.")
        print(_summary(report.reading, bool(config.sensors and not config.pyranometer)), end="\n\n")
        for name, part in report.health["parts"].items():
            unwell = "warning" if name == "clock" else "fault"
            print_row("ok" if part["ok"] else unwell, name, part["detail"])
            for sentence in part.get("missing", ()):
                print_row("", "", sentence)
    raise typer.Exit(int(not (report and report.health["ok"])) if running else _NOT_RUNNING)


def _summary(reading: dict[str, Any] | None, is_of_sensors: bool) -> str:
    if reading is None:
        return "There is no reading yet."
    ghi, dni, dhi, reference = (
        irradiance(reading[c]) for c in ("ghi", "dni", "dhi", "reference_ghi")
    )
    label = "median of the GHI sensors" if is_of_sensors else "pyranometer"
    return (
        f"Reading of {reading['station']} at {reading['time']}, {_age_s(reading):.0f} s ago:\n"
        f"  GHI {ghi}  DNI {dni}  DHI {dhi}  {label} {reference} W/m²\n"
        f"  method: {reading['method'] or 'none'}; flags: {', '.join(reading['flags']) or 'none'}"
    )


def _age_s(record: dict[str, Any]) -> float:
    return (datetime.now(UTC) - datetime.fromisoformat(record["time"])).total_seconds()
