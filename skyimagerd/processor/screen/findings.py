"""What screening says: which part is at fault, why, and what may still be used."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from skyimagerd.records import Flag


class Input(StrEnum):
    """What can be kept from the methods."""

    PICTURE = "picture"
    CALIBRATION = "calibration"
    STRIPE = "stripe"
    REFERENCE = "reference"


class Finding(NamedTuple):
    """`part` is a name in the health document, and `detail` a sentence for the operator.

    A finding that `rejects` nothing is a doubt. One that names no part only flags the reading.
    """

    part: str
    detail: str
    flags: frozenset[Flag] = frozenset()
    rejects: Input | None = None


Verdict = tuple[Finding, ...]


def bad_picture(cause: str, *flags: Flag) -> Finding:
    detail = f"No usable picture: {cause}."
    return Finding("camera", detail, frozenset({Flag.CAMERA_FAULT, *flags}), Input.PICTURE)


def bad_reference(cause: str) -> Finding:
    detail = f"Its value is not used: {cause}."
    return Finding("pyranometer", detail, frozenset({Flag.REFERENCE_FAULT}), Input.REFERENCE)


def rejected(findings: Iterable[Finding]) -> frozenset[Input]:
    return frozenset(finding.rejects for finding in findings if finding.rejects)


def flags_of(findings: Iterable[Finding]) -> frozenset[Flag]:
    return frozenset(flag for finding in findings for flag in finding.flags)
