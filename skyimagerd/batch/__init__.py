"""Work on many captures at once: process, calibrate, validate and recompute."""
