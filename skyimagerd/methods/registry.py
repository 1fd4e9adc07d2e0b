"""Every method, by name."""

from skyimagerd.config import Config
from skyimagerd.methods.disc.method import Disc
from skyimagerd.methods.hybrid.method import Hybrid
from skyimagerd.methods.luminance.method import Luminance
from skyimagerd.methods.protocol import Method
from skyimagerd.methods.pyranometer.method import Pyranometer
from skyimagerd.methods.smear.method import Smear
from skyimagerd.methods.spectral.method import Spectral

METHODS: dict[str, Method] = {
    each.name: each for each in (Smear(), Disc(), Hybrid(), Pyranometer(), Luminance(), Spectral())
}


def active_methods(config: Config) -> list[Method]:
    """The methods that are fitted and run, in order of preference."""
    return [METHODS[name] for name in config.active_methods]


def side_methods(config: Config) -> list[Method]:
    """The methods that report values without being listed in `methods`."""
    return [method for method in METHODS.values() if method.runs_alongside(config)]
