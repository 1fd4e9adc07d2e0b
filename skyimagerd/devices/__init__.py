"""Cameras and pyranometers."""
