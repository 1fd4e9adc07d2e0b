"""The errors that cross from one part of the program to another."""


class InputError(ValueError):
    """Something that the user supplied is wrong. The message names the file, place and cause."""


class DeviceError(RuntimeError):
    """A camera or pyranometer failed to deliver. Trying again later may succeed."""
