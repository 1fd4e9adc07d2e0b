"""An all-sky camera as a solar irradiance station."""

__version__ = "1.4.0"
