"""A simulated sky, camera and pyranometer, for which the true irradiance is known."""
