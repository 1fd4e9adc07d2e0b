"""From a capture to an observation, and from an observation to a reading."""
