"""The methods that estimate irradiance, one in each subpackage. `protocol` is their interface."""
