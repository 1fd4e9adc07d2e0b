"""Compares the instruments, estimates their soiling, and combines them into one estimate."""
