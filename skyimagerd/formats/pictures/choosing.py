"""Chooses the sky among a folder's series, by looking at a few files of each."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from skyimagerd.errors import InputError
from skyimagerd.formats.pictures.brackets import MAX_GAP_S, MIN_RATIO
from skyimagerd.formats.pictures.looks import Look, look_at
from skyimagerd.formats.pictures.series import PictureSeries
from skyimagerd.physics.arrays import Array

# Positions in a series, as shares of its length. Any first few of them are evenly spread.
_PLACES = (0.5, 0.12, 0.74, 0.35, 0.97, 0.59, 0.21, 0.83)
_MASK_BITS = 1.8


@dataclass
class SkyChoice:
    """The series that were chosen as the sky, and those that were passed over.

    `used` has the best series first. `exposures` are in µs, from bare numbers in the names.
    """

    used: list[PictureSeries] = field(default_factory=list)
    exposures: dict[PictureSeries, float] = field(default_factory=dict)
    passed_over: dict[PictureSeries, str] = field(default_factory=dict)


def look_at_each(series: Sequence[PictureSeries]) -> dict[str, list[Look | None]]:
    """Looks at a few pictures of each series, at common moments, until one shows daylight.

    The result is keyed by each series' pattern.
    """
    longest = max(series, key=lambda each: len(each.pictures))
    looks: dict[str, list[Look | None]] = {each.pattern: [] for each in series}
    seen: dict[str, Look | None] = {}
    enough = 2 if 1 < len(series) <= 12 else 1
    for place in _PLACES if len(series) <= 12 else _PLACES[:2]:
        moment = longest.seconds[int(place * len(longest.seconds))]
        for each in series:
            picture = each.nearest(moment)
            if abs(picture.time.timestamp() - moment) > 600:
                picture = each.nearest(each.seconds[int(place * len(each.seconds))])
            if picture.name not in seen:
                seen[picture.name] = None
                with suppress(InputError):
                    seen[picture.name] = look_at(picture.name)
            looks[each.pattern].append(seen[picture.name])
        enough -= shows_daylight({pattern: each[-1:] for pattern, each in looks.items()})
        if not enough:
            break
    return looks


def shows_daylight(looks: Mapping[str, Sequence[Look | None]]) -> bool:
    return any(look and _is_photograph(look) for each in looks.values() for look in each)


def choose_sky(
    series: Sequence[PictureSeries], looks: Mapping[str, Sequence[Look | None]], is_told: bool
) -> SkyChoice:
    """Chooses the series that show the sky.

    With `is_told`, the user has named these files as the sky.
    """
    best_looks = {
        each: max(seen, key=lambda look: (not look.is_dark, look.variety))
        for each in series
        if (seen := [look for look in looks[each.pattern] if look])
    }
    if not best_looks:
        return SkyChoice(list(series))
    best, kinds = _best(best_looks, looks)
    look = best_looks[best]
    is_drawn = look.metadata.format in ("PNG", "TIFF") and not look.metadata.deep and look.is_round
    if is_drawn and _is_mask(look) and not is_told and not look.is_exposure_named:
        return SkyChoice(passed_over=dict.fromkeys(series, "masks"))
    choice = SkyChoice([best], _bare_exposures(best, best_looks, looks))
    for other in sorted(series, key=lambda each: (each.family != best.family, -len(each.pictures))):
        if other is best:
            continue
        own = best_looks.get(other)
        is_alike = own and _form(own) == _form(look)
        is_frame = other in choice.exposures or _is_in_bracket(other, best, looks)
        # The same camera may go on under another name; unreadable files are then named one by one.
        is_sky = own is None or (is_alike and (other not in kinds or other.family == best.family))
        if (is_alike and is_frame) or (is_sky and _share_beside(other, choice.used) < 0.3):
            choice.used.append(other)
        else:
            choice.passed_over[other] = kinds.get(other) or _difference(own, look)
    return choice


def _is_mask(look: Look) -> bool:
    return look.variety < _MASK_BITS and not look.is_dark and look.burnt_share < 0.95


def _is_photograph(look: Look) -> bool:
    return _is_raw(look) or (not look.is_dark and look.variety >= _MASK_BITS)


def _is_raw(look: Look) -> bool:
    return look.metadata.grey and look.metadata.format != "JPEG" and look.is_exposure_named


def _form(look: Look) -> object:
    # A raw bracket may be cropped where its smear frame is not.
    size = None if _is_raw(look) else look.metadata.size
    return size, look.metadata.grey, look.metadata.deep


def _best(
    best_looks: Mapping[PictureSeries, Look], looks: Mapping[str, Sequence[Look | None]]
) -> tuple[PictureSeries, dict[PictureSeries, str]]:
    """The series that is the sky, and what each rejected series seems to be."""
    left = dict(best_looks)
    kinds: dict[PictureSeries, str] = {}

    def keep(test: Callable[[PictureSeries, Look], object], others: str = "") -> None:
        failed = [each for each, look in left.items() if not test(each, look)]
        for each in failed if len(failed) < len(left) else ():
            del left[each]
            if others:
                kinds[each] = others

    def most(
        measure: Callable[[PictureSeries, Look], float], share: float, others: str = ""
    ) -> None:
        top = max(measure(each, look) for each, look in left.items())
        keep(lambda each, look: measure(each, look) >= share * top, others)

    def brightness(each: PictureSeries, _: Look) -> float:
        return float(np.mean([look.brightness for look in looks[each.pattern] if look]))

    keep(lambda _, look: max(look.metadata.size) < 2.2 * min(look.metadata.size), "panoramas")
    keep(lambda _, look: _is_raw(look) or not look.is_dark, "dark frames")
    keep(lambda _, look: _is_raw(look) or not _is_mask(look), "masks")
    keep(lambda _, look: look.natural_share > 0.6, "false colours")
    most(lambda each, _: len(each.pictures), 0.05)
    keep(lambda _, look: _is_raw(look))
    keep(lambda _, look: not look.is_dark, "dark frames")
    keep(lambda _, look: not look.metadata.deep)
    # A mask that went through JPEG has more colours, but still far fewer than its photograph.
    most(lambda _, look: look.variety, 0.65)
    keep(lambda _, look: look.is_round)
    keep(lambda _, look: look.exposure)
    keep(lambda _, look: look.has_colour)
    keep(lambda _, look: look.burnt_share < 0.6)
    most(lambda _, look: look.metadata.size[0] * look.metadata.size[1], 0.9)
    most(lambda each, _: len(each.pictures), 0.7)
    # Of two exposures, the brighter is the same one in any weather.
    most(brightness, 0.9)
    most(lambda _, look: look.variety, 0.8)
    return next(iter(left)), kinds


def _difference(look: Look | None, sky: Look) -> str:
    if look is None:
        return "unreadable"
    if look.metadata.size != sky.metadata.size:
        is_smaller = min(look.metadata.size) <= min(sky.metadata.size) / 2
        return "thumbnails" if is_smaller else "another size"
    if _form(look) != _form(sky):
        return "previews" if _is_raw(sky) else "raw exports"
    if look.variety < 0.65 * sky.variety:
        return "few colours"
    return "darker" if look.brightness < 0.9 * sky.brightness else "of the same times"


def _distances(series: PictureSeries, others: Sequence[PictureSeries]) -> Array:
    """For each picture of `series`, the seconds to the nearest picture of the `others`."""
    times = np.sort(np.concatenate([each.seconds for each in others]))
    after = times.searchsorted(series.seconds).clip(max=len(times) - 1)
    nearest = times[np.stack([after, (after - 1).clip(min=0)])]
    return np.asarray(np.abs(nearest - series.seconds).min(axis=0))


def _share_beside(series: PictureSeries, used: Sequence[PictureSeries]) -> float:
    """The share of its pictures that fall among those in use, as a second camera's would."""
    steps = [np.diff(np.unique(each.seconds)) for each in (series, used[0])]
    cadence = min((np.median(step) for step in steps if step.size), default=0)
    return float(np.mean(_distances(series, used) <= min(0.6 * cadence, 600)))


def _is_in_bracket(
    series: PictureSeries, best: PictureSeries, looks: Mapping[str, Sequence[Look | None]]
) -> bool:
    """Whether a series holds other exposures of the same moments, with the brightness to match."""
    ratios = []
    for own, sky in zip(looks[series.pattern], looks[best.pattern], strict=True):
        if own and sky and own.metadata.note and sky.metadata.note:
            return _is_near(series, best)  # Frames from our own archive.
        if own and sky and own.exposure and sky.exposure:
            ratios.append(own.exposure / sky.exposure)
            is_longer = ratios[-1] > 1.05 and own.brightness > 0.9 * sky.brightness
            if not is_longer and ratios[-1] > 0.95:
                return False
    # A second camera, in a folder of its own, also has other exposures, but in no fixed ratio.
    is_apart = series.pattern.rpartition("/")[0] != best.pattern.rpartition("/")[0]
    if not ratios or (is_apart and max(ratios) > 1.1 * min(ratios)):
        return False
    return _is_near(series, best)


def _is_near(series: PictureSeries, best: PictureSeries) -> bool:
    return bool(np.median(_distances(series, [best])) <= 4 * MAX_GAP_S)


def _bare_exposures(
    best: PictureSeries,
    best_looks: Mapping[PictureSeries, Look],
    looks: Mapping[str, Sequence[Look | None]],
) -> dict[PictureSeries, float]:
    """The exposures in tags such as _160 and _1280, if the brightness rises with them."""
    family = [
        each
        for each, look in best_looks.items()
        if (each.family, each.tags[:-1]) == (best.family, best.tags[:-1])
        and each.tags
        and _form(look) == _form(best_looks[best])
    ]
    family.sort(key=lambda each: int(each.tags[-1]))
    numbers = [int(each.tags[-1]) for each in family]
    if len(family) < 2 or numbers[0] < 5 or any(b < MIN_RATIO * a for a, b in pairwise(numbers)):
        return {}
    # The night's one long exposure has no neighbours to be compared with.
    beside = [each for each in family if _is_near(each, best)]
    light = [sum(look.brightness for look in looks[each.pattern] if look) for each in beside]
    rises = light[-1] > 1.05 * light[0] and all(b > 0.9 * a for a, b in pairwise(light))
    return dict(zip(family, map(float, numbers), strict=True)) if rises else {}
