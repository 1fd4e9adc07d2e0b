"""Pure functions and numba kernels: no clock, file, socket or configuration."""
