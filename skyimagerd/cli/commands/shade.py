"""`skyimagerd shade`."""

import typer

from skyimagerd.cli.options import DEFAULT_CONFIG, ConfigOption

app = typer.Typer()


@app.command()
def shade(config_path: ConfigOption = DEFAULT_CONFIG) -> None:
    """Measure DHI by shading the pyranometer of a running station.

    Start it in steady sunshine, and follow its instructions. The shaded minutes are kept out of
    the served GHI. Three shadings on a clear day calibrate a camera that never sees overcast.
    """
    from skyimagerd.config import load_config
    from skyimagerd.tools.shade import guide

    for sentence in guide(load_config(config_path)):
        print(sentence, flush=True)
