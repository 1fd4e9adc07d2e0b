"""The first guess at a lens, for pictures that have none fitted or configured."""

from skyimagerd.records import Lens, Window


def first_lens(window: Window) -> Lens:
    """The level equisolid lens of Dev et al. (2019), with its circle just inside the picture."""
    x, y, width, height = window
    centre = (x + (width - 1) / 2, y + (height - 1) / 2)
    return Lens(centre=centre, radius_px=min(width, height) / 2)
