"""What a fit still lacks."""

from enum import Enum


class Need(Enum):
    """Something that a fit still needs. Each value is the sentence that is shown to the user."""

    REFERENCE = "no reference irradiance yet: connect a pyranometer, or give a station file"
    OVERCAST = (
        "no overcast period yet, which gives the scale of DHI; three shadings of the pyranometer "
        "(`skyimagerd shade`) or a reference DHI would do too"
    )
    CLEAR = "no clear period yet, which DNI needs"
    LINEAR_PICTURES = (
        "pictures whose brightness follows the light, which DNI and DHI need: fix the camera's "
        "exposure and gain, or have it record them in its metadata"
    )
    STRIPE = "the sun leaves no smear stripe on this camera: take `smear` out of `methods`"
    SUN_DISC = "no clear period with an unclipped sun yet, which DNI needs"
    SHORTER_FRAME = (
        "the sun clips even the shortest frame, so `disc` gives nothing in full sunshine: "
        "shorten that frame or use a denser filter"
    )
    WIDE_BRACKET = "`disc` needs raw brackets whose exposures span at least 100 to 1"
    PICTURES = "the camera needs at least 10 daylight pictures with a reference GHI"
    DAYLIGHT_REFERENCE = (
        "the camera cannot be fitted: the reference GHI is far from any daylight; check the "
        "sensor, its unit and the times"
    )
    HIDDEN_SUN = (
        "no period with the sun behind cloud yet, so GHI from the picture is a guess under cloud"
    )
    SUNSHINE = "no period in sunshine yet, so GHI from the picture is a guess in sunshine"
