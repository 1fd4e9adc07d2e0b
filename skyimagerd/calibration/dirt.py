"""Corrects stored samples for dirt, so that no fit learns it."""

from dataclasses import replace

from skyimagerd.records import FlatReading, Observation, Sample


def without_dirt(sample: Sample, reading: FlatReading) -> Sample:
    """What clean instruments would have given, by the soiling ratios in the sample's `reading`."""
    observation, reference = sample
    if (ratio := reading.get("camera_soiling_ratio") or 1.0) < 1:
        observation = _brightened(observation, 1 / ratio)
    if (ratio := reading.get("reference_soiling_ratio") or 1.0) < 1 and reference and reference.ghi:
        reference = replace(reference, ghi=reference.ghi / ratio)
    return Sample(observation, reference)


def _brightened(seen: Observation, factor: float) -> Observation:
    stripe, lux = seen.stripe, seen.illuminance_lx
    return replace(
        seen,
        sky=replace(seen.sky, rgb=seen.sky.rgb * factor),
        around_sun=replace(seen.around_sun, rgb=seen.around_sun.rgb * factor),
        stripe=stripe and replace(stripe, peak=stripe.peak * factor, area=stripe.area * factor),
        full_scale=seen.full_scale * factor,
        illuminance_lx=lux and lux * factor,
    )
