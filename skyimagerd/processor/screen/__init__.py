"""Checks each instrument by itself, without comparing it with the others."""
