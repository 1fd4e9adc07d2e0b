"""The fit of the diffuse model, which every method that sums the sky uses."""
