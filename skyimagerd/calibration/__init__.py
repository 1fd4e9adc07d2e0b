"""Fits a calibration from observations and reference irradiance."""
