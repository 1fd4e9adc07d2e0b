"""`skyimagerd run`."""

import os

import typer

from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()


@app.command()
def run(config_path: ConfigOption = DEFAULT_CONFIG) -> None:
    """Run the station until SIGTERM or Ctrl-C."""
    from skyimagerd.service.resource_use import limit_resource_use, quick_imports
    from skyimagerd.service.signals import stop_on_signals

    stop = stop_on_signals()
    limit_resource_use()

    import structlog

    from skyimagerd.config import load_config
    from skyimagerd.logs import configure_logging

    config = load_config(config_path)
    configure_logging(config.service.log_level, service=True)

    from skyimagerd.clock import SystemClock
    from skyimagerd.errors import DeviceError

    with quick_imports():
        from skyimagerd.service.daemon import open_daemon

    try:
        with open_daemon(config, SystemClock(), stop) as daemon:
            daemon.run()
    except DeviceError as error:
        structlog.get_logger().critical("exiting to be restarted", cause=error)
        os._exit(1)  # A normal exit would wait for the hung camera driver to clean up.
