"""Decides whether the camera and the pyranometer can be believed, and why not."""
