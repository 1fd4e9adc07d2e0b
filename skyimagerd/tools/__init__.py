"""What a person runs beside the daemon: `init`, `doctor`, `demo`, `shade`, `log` and `report`."""
