"""Guesses from a column's label whether it holds GHI, DNI or DHI. The data then check the guess."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from skyimagerd.formats.stations.header import words
from skyimagerd.formats.stations.units import unit_in


def _any_word(*patterns: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(patterns)})\d*\b")


# Tried in this order, since "diffuse solar radiation" is not GHI.
_NAMES = {
    "dhi": _any_word(r"dhi|dif|diff|dif+us\w*|dif+hor|dh|gd h|dhr|\w*(?:散乱|散射|рассеян)\w*"),
    "dni": _any_word(
        r"dni|bni|dir|dire[ct]t[aeo]?|direkt\w*|beam|bn|gb n|pyrhelio\w*|\w*(?:直達|直射|прям)\w*"
    ),
    "ghi": _any_word(
        r"ghi|glob(?:al\w*|hor)?|glo|gh|g h|ghr|swd|sw ?(?:in|down|dn)|dw solar|rsds|sw ?down",
        r"\w*(?:全天|总辐|суммарн)\w*",
    ),
}
_SUNLIGHT = _any_word(
    r"irr|ir+a[dg]\w*|rad|radia\w*|solar\w*|sol ?rad|s ?rad|slr\w*|p[yi]rano\w*|pyr|\w*strahlung",
    r"rayonnement|\w*straling|insolation|short ?wave|sw|g|rs|[cs]mp?\d+|sr\d+|\w*(?:日射|辐照)\w*",
)
_SOMETHING_ELSE = _any_word(
    r"clear ?sky|clear|cs|csky|clr|extra\w*|toa|etr|pot|potential|terrestrial|forecast",
    r"model\w*|poa|gti|gni|tilt\w*|plane",
    r"inclin\w*|geneigt\w*|modul\w*|std|stdev|sd|dev|deviation|min|minimum|max|maximum|peak|tmx",
    r"high|highest|low|lowest|lo|m[xn]|ma[xk]s?i\w*|minim\w*|spitze\w*|\w*(?:最大|最小)\w*",
    r"tmn|flags?|qc|qf|quality|status|count|uncert\w*|source|error|temp\w*|deg ?c?|m ?v|uv[ab]?",
    r"par|ppfd|lux|refl\w*|up|upwelling|out|uw|net|rn|rnet|lw[du]|swu|albedo",
    r"long ?wave|lw|ir|infrared|zenith|azimuth",
    r"elevation|angle|time|wind|fraction|ratio|index|nm|hi",
    r"dir\w* (?:\w+ )?(?:vent\w*|vient\w*)|gust|press\w*|duration|dauer|samples",
    r"sensitivity|\d+ ?deg|gt|rhi",
)
_HORIZONTAL = _any_word(r"hor\w*|h|bhi")
_NORMAL = _any_word(r"normal\w*")
_SURELY_NORMAL = _any_word(r"normal\w*|dni|bni|bn|gb n|pyrhelio\w*")
_ENERGY = _any_word(r"tot|sum|energ\w*|exposure")
_RUNNING_TOTAL = _any_word(r"ac+um\w*|[ck]umul\w*|daily|today|\w*tages\w*")


class Hint(IntEnum):
    """How a label points to a component, the surest first."""

    NAME = 0
    SUNLIGHT = 1
    UNIT = 2


class Guess(NamedTuple):
    """The component that a label suggests, and how surely."""

    component: str
    hint: Hint


def guess(label: str) -> Guess | None:
    # "10 min mean" is no minimum.
    text = re.sub(r"\b\d+ ?min\b", "", words(re.sub(r"/ ?(h|min)\b", "", label)))
    unit = unit_in(label)
    if _SOMETHING_ELSE.search(text) or is_running_total(label) or re.search(r"\d ?°", label):
        return None
    component = next((name for name, pattern in _NAMES.items() if pattern.search(text)), None)
    if (_HORIZONTAL if component == "dni" else _NORMAL).search(text):
        return None
    if component:
        # "Dir" is more often the wind's direction.
        is_vague = re.search(r"\b(dir|diff?|dh|gh|bn)\d*\b", text) and not (unit and unit.factor)
        return Guess(component, Hint.SUNLIGHT if is_vague else Hint.NAME)
    if _SUNLIGHT.search(text):
        return Guess("ghi", Hint.SUNLIGHT)
    return Guess("ghi", Hint.UNIT) if unit and unit.factor and not unit.is_energy else None


def names_energy(label: str) -> bool:
    return bool(_ENERGY.search(words(label)))


def names_normal(label: str) -> bool:
    return bool(_SURELY_NORMAL.search(words(label)))


def is_running_total(label: str) -> bool:
    return bool(_RUNNING_TOTAL.search(words(label)))


def midc_instruments(names: Sequence[str], component: str) -> set[str]:
    """The main instruments of a MIDC station, which pvlib knows and the file's columns identify."""
    from pvlib.iotools.midc import MIDC_VARIABLE_MAP

    return {
        words(name)
        for station in MIDC_VARIABLE_MAP.values()
        if set(map(words, station)) <= set(map(words, names))
        for name, meaning in station.items()
        if meaning == component
    }
