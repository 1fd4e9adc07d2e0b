"""Maps an observation onto directions in the sky."""
