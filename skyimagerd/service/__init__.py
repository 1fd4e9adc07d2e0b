"""The daemon: schedule, supervision, health and systemd."""
