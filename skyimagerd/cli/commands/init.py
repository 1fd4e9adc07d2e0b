"""`skyimagerd init`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from skyimagerd.cli.options import LOCAL_CONFIG, ConfigOption

if TYPE_CHECKING:
    from skyimagerd.config.site import StationConfig

app = typer.Typer()

CameraKind = Literal["genicam", "http", "folder", "simulated", "none"]


@app.command()
def init(
    config_path: ConfigOption = LOCAL_CONFIG,
    station_id: Annotated[str, typer.Option("--id", help="The station's name in topics.")] = "roof",
    latitude: Annotated[float | None, typer.Option(help="Degrees north.")] = None,
    longitude: Annotated[float | None, typer.Option(help="Degrees east.")] = None,
    altitude: Annotated[float, typer.Option(help="Metres above the sea.")] = 0.0,
    camera: Annotated[CameraKind, typer.Option(help="The kind of camera.")] = "genicam",
    state_dir: Annotated[Path, typer.Option(help="Where readings are kept.")] = Path("state"),
    cti: Annotated[Path | None, typer.Option(help="A maker's GenTL producer, not ours.")] = None,
    serial: Annotated[str | None, typer.Option(help="Which of several GenICam cameras.")] = None,
) -> None:
    """Write a starting configuration. An existing file is never replaced.

    A GenICam camera is asked for its pattern and depth, and tried for its exposures.
    """
    from skyimagerd.errors import InputError
    from skyimagerd.logs import configure_logging
    from skyimagerd.tools.initial_config import camera_section, starting_config

    if config_path.exists():
        raise InputError(f"{config_path}: it exists already; edit it, or name another with -c")
    if sys.stdin and sys.stdin.isatty():
        if latitude is None:
            latitude = typer.prompt("Latitude in degrees (south is negative)", type=float)
        if longitude is None:
            longitude = typer.prompt("Longitude in degrees (west is negative)", type=float)
    station = _station(station_id, latitude or 0.0, longitude or 0.0, altitude)
    if (cti or serial) and camera != "genicam":
        raise InputError("--cti and --serial are for a genicam camera")
    configure_logging("error")
    is_placed = latitude is not None and longitude is not None
    section, notes = camera_section(camera, station if is_placed else None, cti, serial)
    text = starting_config(station_id, latitude, longitude, altitude, section, state_dir)
    try:
        config_path.parent.mkdir(parents=True, exist_ok=True)
        with config_path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{config_path}: cannot be written: {error.strerror}") from None
    blank = {"latitude": latitude is None, "longitude": longitude is None, "url": camera == "http"}
    print(f"Wrote {config_path}.", *notes, sep="\n")
    if any(blank.values()):
        print(f"Fill in: {', '.join(key for key in blank if blank[key])}.")
    print(f"Describe your instruments there, then run: skyimagerd doctor -c {config_path}")


def _station(
    station_id: str, latitude: float, longitude: float, altitude: float
) -> "StationConfig":
    from pydantic import ValidationError

    from skyimagerd.config.site import StationConfig
    from skyimagerd.errors import InputError

    try:
        return StationConfig(
            id=station_id, latitude=latitude, longitude=longitude, altitude=altitude
        )
    except ValidationError as error:
        first = error.errors()[0]
        (option,) = first["loc"]
        rule = "it takes 1 to 64 characters, and no /, + or #" if option == "id" else first["msg"]
        raise InputError(f"--{option} {first['input']!r}: {rule}") from None
