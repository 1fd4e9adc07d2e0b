"""`skyimagerd demo`."""

import itertools
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from skyimagerd.cli.columns import irradiance

if TYPE_CHECKING:
    from skyimagerd.records import Reading
    from skyimagerd.tools.demo.station import Demo

app = typer.Typer()

_ROW = "{:<9}{:>6}{:>6}  {:>6}{:>6}  {:>6}{:>6}  {:>12}  {:<9} {}"


def _port_of(server: str) -> Any:
    return typer.Option(min=1, max=65535, help=f"The port of {server}. Default: any free one.")


@app.command()
def demo(
    cycles: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many readings.", show_default=False)
    ] = None,
    speed: Annotated[
        float, typer.Option(min=1, max=1000, help="How many times faster than real time.")
    ] = 15.0,
    camera: Annotated[
        Literal["ccd", "cmos"],
        typer.Option(help="A CCD that smears, or a CMOS camera behind a dense filter."),
    ] = "ccd",
    port: Annotated[int | None, _port_of("the dashboard")] = None,
    mqtt_port: Annotated[int | None, _port_of("the MQTT broker")] = None,
    modbus_port: Annotated[int | None, _port_of("the Modbus server")] = None,
) -> None:
    """Run the whole daemon on a simulated station, with no set-up."""
    from skyimagerd.logs import configure_logging
    from skyimagerd.service.resource_use import limit_resource_use
    from skyimagerd.service.signals import stop_on_signals

    stop = stop_on_signals()
    limit_resource_use()
    configure_logging("warning", service=True)
    typer.echo("Setting up a simulated station...", err=True)

    from skyimagerd.tools.demo.station import open_demo

    ports = {"web": port, "mqtt": mqtt_port, "scada": modbus_port}
    with open_demo(speed, stop, partial(typer.echo, err=True), camera, ports) as running:
        if stop.is_set():
            return
        _introduce(running, speed)
        numbers = itertools.count(1)

        def show(reading: "Reading") -> None:
            typer.echo(_row(reading, running))
            if next(numbers) == cycles:
                stop.set()

        running.daemon.on_reading = show
        running.daemon.run()


def _introduce(running: "Demo", speed: float) -> None:
    mqtt, scada, web = running.config.mqtt, running.config.scada, running.config.web
    assert mqtt and scada and web
    typer.echo(
        f"""
The daemon is running on a simulated June day, at {speed:g} times real time. Ctrl-C stops it.

  Dashboard  http://{web.host}:{web.port}/
  Subscribe  mosquitto_sub -h {mqtt.host} -p {mqtt.port} -t 'skyimager/demo/#' -v
  Poll       mbpoll -p {scada.port} -0 -r 40072 -c 4 {scada.host}    # SunSpec GHI, POAI, DHI, DNI

The station's values in W/m², each beside the simulator's truth:
"""
    )
    titles = ("GHI", "truth", "DNI", "truth", "DHI", "truth", "pyranometer", "method", "flags")
    typer.echo(_ROW.format("UTC", *titles))


def _row(reading: "Reading", running: "Demo") -> str:
    ours, truth = reading.headline, running.station.truth(reading.time)
    values = (ours.ghi, truth.ghi, ours.dni, truth.dni, ours.dhi, truth.dhi, reading.reference_ghi)
    flags = " ".join(sorted(reading.flags))
    time = f"{reading.time:%H:%M:%S}"
    return _ROW.format(time, *map(irradiance, values), reading.method or "-", flags).rstrip()
