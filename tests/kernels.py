"""Compiles the numba kernels into their cache, by taking one capture with each kind of camera."""

from skyimagerd.api import Processor
from tests.campaign import Campaign

if __name__ == "__main__":
    for camera in ("ccd-tilted", "jpeg-fixed"):
        noon = Campaign(camera, (21,), width=256, weather=("broken",), hours=(12, 12.1))
        Processor(noon.config()).observe(next(noon.captures()))
