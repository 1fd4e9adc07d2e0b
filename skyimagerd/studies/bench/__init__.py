"""Benchmarks of each processing path, beside the least time that it could take."""
