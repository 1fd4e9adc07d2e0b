"""A virtual sky, camera and pyranometer that know their truth."""
