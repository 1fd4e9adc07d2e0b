"""What a person runs beside the daemon: `init`, `doctor`, `demo` and `shade`."""
