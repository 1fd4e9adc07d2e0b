"""The unit that a column's label, or a cell, states."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """The unit of a column.

    `factor` gives W/m², or J/m² if `is_energy`. It is None for a unit of something else.
    """

    name: str
    factor: float | None
    is_energy: bool = False


WATTS = Unit("W/m²", 1.0)

_PER_AREA = re.compile(
    r"""(?<![a-zμ/(])\(?
    (?:(?P<scale>0[.,]0*1|1/10+)[ *x]*)?
    (?P<prefix>kilo|mega|milli|micro|[kmμu])?
    (?P<base>w(?:att)?[ .·*-]?h(?:ou)?r?s?|w(?:atts?)?|j(?:oules?)?|cal|btu)
    (?P<hourly>[ /(]+hr?(?=[ /.·*-]))?
    [ _.·⋅*/(-]*(?:per[ _]|p)?
    (?P<square>sq(?:uare)?[ ._]*|q)?(?P<area>cm|m(?:et(?:er|re)s?)?|ft)
    (?(square)|(?:[ ^*_({−-]*[2?\ufffd]|[ _]?sq(?:uared)?|(?<=/m)(?![a-z])))
    (?:[)}]?[ ]*(?:/|per[ ]|[ .·](?=[a-z]+[−-]1))[ ]*(?P<count>\d*)[ ]*
       (?P<per>s|sec|min|minutes?|h|hr|hour|d|day|nm|[uμ]m|sr)(?![a-z]))?""",
    re.VERBOSE,
)
_PREFIXES = {None: 1.0, "k": 1e3, "kilo": 1e3, "mega": 1e6, "m": 1e-3, "milli": 1e-3}
_JOULES = {"j": 1.0, "c": 4.184, "b": 1055.06}
_AREAS_M2 = {"c": 1e-4, "m": 1.0, "f": 0.09290304}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
# Loggers leave the area out of short names, such as SlrkW_Avg and SlrMJ_Tot.
_BARE = {
    r"slrk w|kw": Unit("kW/m²", 1e3),
    r"slr w": WATTS,
    r"kwh": Unit("kWh/m²", 3.6e6, True),
    r"wh": Unit("Wh/m²", 3600.0, True),
    r"mj": Unit("MJ/m²", 1e6, True),
    r"slrk j|kj": Unit("kJ/m²", 1e3, True),
    r"(ly|langleys?) ?/ ?min": Unit("langleys a minute", 41_840 / 60),
    r"ly|langleys?": Unit("langleys", 41_840.0, True),
}
_OTHER_QUANTITIES = {
    r"(?<![a-z])(k?lux|k?lx|k?fc|foot.?candles?|illuminance)(?![a-z])": "illuminance (lux)",
    r"(?<![a-z])([μu]|micro)?mol(es?)?(?![a-z])|[(\[][μu]e\b": "a photon flux (µmol/m²/s)",
    r"(?<![a-z])([mμ] ?v|(milli)?volts?|vdc)(?![a-z])": "a raw signal",
    r"[(\[](u?v|ma|counts?|adc)[)\]]": "a raw signal",
    r"°|[(\[]deg": "an angle or a temperature",
    r"%": "a percentage",
    r"(?<![a-z])(m/s|km/h|mph|hpa|mbar)(?![a-z])|[(\[]mm[)\]]": "another kind of weather",
}
_SCALED = re.compile(r"(?<![a-z\d])[x×*] ?10+(?!\d)|(?<![\d.])10+ ?[x×*^]|tenths")


@lru_cache(maxsize=1024)
def unit_in(label: str) -> Unit | None:
    text = _normalised(label)
    if _SCALED.search(text):
        return Unit("numbers scaled by a power of ten", None)
    if match := _PER_AREA.search(text):
        return _per_area(match)
    for pattern, quantity in _OTHER_QUANTITIES.items():
        if re.search(pattern, text):
            return Unit(quantity, None)
    bare = (u for name, u in _BARE.items() if re.search(rf"(?<![a-z])({name})(?![a-z])", text))
    return next(bare, None)


def is_only_a_unit(cell: str) -> bool:
    """Whether a cell is a unit of light, as in a row of units, with no name before it."""
    text = _normalised(cell).strip("[]() ")
    match = _PER_AREA.search(text)
    return bool(match and match.start() <= 2) or text in ("lux", "klux", "lx")


def _normalised(label: str) -> str:
    text = unicodedata.normalize("NFKC", label[:300].replace("Â", "")).replace("Вт/м", "W/m")
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[GD][HN]I)(?=k?W)", " ", text).lower()


def _per_area(match: re.Match[str]) -> Unit:
    base, per, scale = match["base"], match["per"], match["scale"] or "1"
    if per in ("nm", "um", "μm", "sr"):
        return Unit("spectral irradiance or radiance", None)
    is_power = base in ("w", "watt", "watts")
    # Nobody measures sunshine in millijoules or megawatts.
    prefix = "mega" if match["prefix"] == "m" and base[0] == "j" else match["prefix"]
    factor = _PREFIXES.get(prefix, 1e-6) / _AREAS_M2[match["area"][0]]
    factor *= 1 / int(scale[2:]) if "/" in scale else float(scale.replace(",", "."))
    name = match[0].strip("( ")
    if is_power:
        return Unit(name, factor)
    factor *= _JOULES.get(base[0], 3600.0)
    if per := per or (match["hourly"] and "h"):
        return Unit(name, factor / _SECONDS[per[0]] / (int(match["count"] or 1) or 1))
    return Unit(name, factor, is_energy=True)
