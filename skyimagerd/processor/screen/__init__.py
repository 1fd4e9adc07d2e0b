"""Whether each instrument passes on its own evidence, and what the picture shows."""
