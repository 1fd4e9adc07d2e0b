"""Plants faults of random kind, size and onset in simulated days, and counts what is served."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from skyimagerd.errors import InputError
from skyimagerd.processor.examine import PictureAnalysis
from skyimagerd.records import Flag, Reference
from skyimagerd.simulation.pyranometer import measured

SIGNS = {Flag.CAMERA_FAULT, Flag.REFERENCE_FAULT, Flag.INCONSISTENT, Flag.DISAGREEMENT}


class Day(NamedTuple):
    """`ghi` is what a sound pyranometer read at each capture."""

    captures: list
    truths: list
    ghi: list

    @classmethod
    def of(cls, campaign):
        captures, truths = [], []
        for time in campaign.times():
            captures.append(campaign.station.capture(time))
            truths.append(campaign.station.truth(time))
        pairs = zip(captures, truths, strict=True)
        return cls(
            captures, truths, [round(measured(t.ghi, c.time.timestamp()), 2) for c, t in pairs]
        )


class Trial(NamedTuple):
    """`missed` of the `wrong` readings were `good`. `delay_min` is until the first sign, if any.

    In `misblamed` readings, the instrument that had no fault was named.
    """

    kind: str
    wrong: int
    missed: int
    misblamed: int
    delay_min: float | None


def pyranometer_faults(day, onset, size, sign, rng):
    """What it reads at each index. `size` is from 0 to 1."""
    ghi, held = day.ghi, round(rng.uniform(50, 1000), 2)
    minutes = lambda i: (day.captures[i].time - day.captures[onset].time).total_seconds() / 60  # noqa: E731
    return {
        "pyranometer stuck": lambda i: ghi[onset - 1],
        "pyranometer stuck elsewhere": lambda i: held,
        "pyranometer dead": lambda i: rng.normal(0, 0.3),
        "pyranometer shaded": lambda i: ghi[i] * day.truths[i].dhi / day.truths[i].ghi,
        "pyranometer gain": lambda i: ghi[i] * (1 + sign * (0.05 + 0.55 * size)),
        "pyranometer offset": lambda i: ghi[i] + sign * (20 + 280 * size),
        "pyranometer drift": lambda i: ghi[i] * (1 + sign * (0.05 + 0.2 * size) * minutes(i) / 60),
        "pyranometer noise": lambda i: ghi[i] + rng.normal(0, 30 + 270 * size),
    }


def camera_faults(day, onset, size, sign, rng, dark):
    """The capture at each index."""

    def each_frame(change):
        def spoiled(i):
            capture = day.captures[i]
            *bracket, smear = (
                frame and replace(frame, pixels=np.ascontiguousarray(change(frame.pixels)))
                for frame in (*capture.bracket, capture.smear)
            )
            return replace(capture, bracket=tuple(bracket), smear=smear)

        return spoiled

    def scaled(pixels, factor):
        if pixels.ndim == 3:
            dimmed = np.rint(np.minimum(pixels * factor ** (1 / 2.2), pixels.max()))
            return np.where(pixels >= 240, pixels, dimmed).astype(np.uint8)
        dimmed = np.rint(np.clip((pixels - dark) * factor + dark, 0, 4095))
        return np.where(pixels >= 4000, pixels, dimmed).astype(np.uint16)

    def turned(pixels):
        if pixels.ndim == 3:
            return pixels[::-1, ::-1]
        return np.roll(pixels[::-1, ::-1], (1, 1), (0, 1))  # Keeps the Bayer pattern.

    def covered(pixels):
        height, width = pixels.shape[:2]
        centre = (int(width * place[0]), int(height * place[1]))
        black = (int(dark),) * 3
        return cv2.circle(pixels.copy(), centre, int(height * (0.08 + 0.2 * size)), black, -1)

    def grey(pixels):
        if pixels.ndim == 3:
            return np.repeat(pixels[..., 1:2], 3, axis=2)
        return np.maximum(cv2.blur(pixels, (2, 2)), pixels * (pixels >= 4000))

    def at_other_time(other):
        return lambda i: replace(day.captures[other(i)], time=day.captures[i].time)

    place, lag = rng.uniform(0.3, 0.7, 2), sign * round(5 + 20 * size)
    return {
        "camera soiled": each_frame(lambda pixels: scaled(pixels, 0.95 - 0.45 * size)),
        "camera gain": each_frame(lambda pixels: scaled(pixels, 1.05 + 0.45 * size)),
        "camera frozen": at_other_time(lambda i: onset - 1),
        "camera clock": at_other_time(lambda i: int(np.clip(i + lag, 0, len(day.captures) - 1))),
        "camera turned": each_frame(turned),
        "camera covered": each_frame(covered),
        "camera monochrome": each_frame(grey),
        "camera noise": each_frame(lambda p: rng.integers(0, int(p.max()) + 1, p.shape, p.dtype)),
    }


def reading_of(processor, stream, capture, ghi):
    try:
        picture = processor.examine(processor.observe(capture))
    except InputError:
        picture = PictureAnalysis(capture.time, has_failed=True)
    reading = stream.step(picture, Reference(ghi))
    return reading, not reading.flags.isdisjoint(SIGNS)


def run_day(processor, day, rounds, rng, longest_h=4.0):
    """The readings with no fault, and `rounds` trials of each kind, which last from an hour up."""
    config, sound, states = processor.config, [], []
    stream = processor.stream()
    for capture, ghi in zip(day.captures, day.ghi, strict=True):
        states.append(stream.state())
        sound.append(reading_of(processor, stream, capture, ghi)[0])
    step_s = (day.captures[1].time - day.captures[0].time).total_seconds()
    dark = (config.sensor.dark_level or 0) if day.captures[0].bracket[0].pixels.ndim == 2 else 0

    trials = []
    for number in range(16 * rounds):
        onset = int(rng.integers(1, len(sound) - 3600 / step_s))
        end = min(onset + round(rng.uniform(1, longest_h) * 3600 / step_s), len(sound))
        drawn = (day, onset, rng.uniform(), int(rng.choice([-1, 1])), rng)
        pyranometer, camera = pyranometer_faults(*drawn), camera_faults(*drawn, dark)
        kind = [*pyranometer, *camera][number % 16]
        ghi_at = pyranometer.get(kind, day.ghi.__getitem__)
        capture_at = camera.get(kind, day.captures.__getitem__)
        stream, wrong, missed, delay = processor.stream(states[onset]), 0, 0, None
        sound_one = Flag.CAMERA_SUSPECT if kind in pyranometer else Flag.REFERENCE_SUSPECT
        misblamed = 0
        for i in range(onset, end):
            reading, noticed = reading_of(processor, stream, capture_at(i), round(ghi_at(i), 2))
            if delay is None and noticed:
                delay = (i - onset) * step_s / 60
            misblamed += sound_one in reading.flags
            served, truth = reading.headline.ghi, day.truths[i].ghi
            if served is not None and abs(served - truth) > max(0.1 * truth, 30):
                wrong, missed = wrong + 1, missed + (reading.quality == "good")
        trials.append(Trial(kind, wrong, missed, misblamed, delay))
    return sound, trials
