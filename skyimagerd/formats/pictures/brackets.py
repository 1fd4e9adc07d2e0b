"""Groups pictures into captures. The frames of a bracket may be stamped a few seconds apart."""

import statistics
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise

from skyimagerd.formats.pictures.series import PictureFile

MAX_GAP_S = 12
# The least ratio of a bracket's exposures. Automatic exposure drifts in smaller steps.
MIN_RATIO = 1.25

_TRIAL = 60

ExposureOf = Callable[[PictureFile], float | None]


def group_frames(
    pictures: Sequence[PictureFile], exposure_of: ExposureOf
) -> list[list[PictureFile]]:
    """Groups pictures into captures.

    `pictures` are in time order. Exposures are asked for only where the times suggest it.
    """
    stamps = [list(group) for _, group in groupby(pictures, lambda picture: picture.time)]
    starts = sorted({max(0, int(len(stamps) * place) - _TRIAL // 2) for place in (0.25, 0.5, 0.75)})
    inner = []
    for start in starts:
        trial = stamps[start : start + _TRIAL]
        brackets = _joined(trial, exposure_of, MAX_GAP_S)
        if len(brackets) <= 0.7 * len(trial):
            gaps = (_gap(a, b) for bracket in brackets for a, b in pairwise(bracket))
            inner += list(filter(None, gaps))
    if not inner:
        return stamps
    # A bracket that lacks its first frame must not take that of the next.
    return _joined(stamps, exposure_of, min(MAX_GAP_S, 2 + 2 * statistics.median(inner)))


def _gap(earlier: PictureFile, later: PictureFile) -> float:
    return (later.time - earlier.time).total_seconds()


def _joined(
    stamps: Sequence[list[PictureFile]], exposure_of: ExposureOf, max_gap_s: float
) -> list[list[PictureFile]]:
    brackets: list[list[PictureFile]] = []
    for pictures in stamps:
        is_near = brackets and _gap(brackets[-1][-1], pictures[0]) <= max_gap_s
        if is_near and _all_differ([*map(exposure_of, brackets[-1] + pictures)]):
            brackets[-1] += pictures
        else:
            brackets.append(list(pictures))
    return brackets


def _all_differ(exposures: list[float | None]) -> bool:
    known = sorted(filter(None, exposures))
    return len(known) == len(exposures) and all(b >= MIN_RATIO * a for a, b in pairwise(known))
