"""Reads a station file of nine-channel spectral GHI."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skyimagerd.config import Config
from skyimagerd.config.spectral import CHANNELS, SpectralConfig, check_wavelengths
from skyimagerd.errors import InputError
from skyimagerd.formats.stations.header import words
from skyimagerd.formats.stations.series import ReferenceSeries
from skyimagerd.formats.stations.sources import find_sources
from skyimagerd.formats.stations.table import Table
from skyimagerd.formats.stations.tables import Request, read_table
from skyimagerd.formats.stations.times.columns import find_time_columns
from skyimagerd.physics.arrays import Array

_SAME_NM = 2.0
# What turns a unit, as `words` spells it, into W/m²/nm.
_UNITS = {r"\bmw m ?2( 1)? nm|\bw m ?2 [uμ]m": 1e-3, r"\b[uμ]w cm ?2 nm": 1e-2}


class Spectra(NamedTuple):
    """The rows of a file of spectral GHI.

    `channels` is (rows, 9) in W/m²/nm, and `broadband` holds the same rows' GHI and DNI.
    """

    channels: Array
    broadband: ReferenceSeries
    settings: SpectralConfig


def read_spectral_file(path: Path, config: Config) -> Spectra:
    """Reads a file of spectral GHI.

    Without a `spectral` section, the wavelengths come from the header. Raises InputError.
    """
    source, *others = find_sources([path])
    table = Table(source.name, source.blocks(), is_sheet=source.is_sheet)
    roles = find_time_columns(table, config.files)
    settings, channels = _find_channels(table, config.spectral, roles.values())
    # A spectroradiometer's other wavelengths are no broadband GHI either.
    ignored = _wavelength_columns(table, roles.values())
    extra = {f"channel {number}": column for number, column in enumerate(channels, 1)}
    part, rest = read_table(table, roles, Request(config.files, config.station), extra, ignored)
    if others or rest or part.frame.empty:
        raise InputError(f"{path}: must hold one table of spectra, under one header")
    factors = [_unit_factor(table.labels[column]) for column in channels]
    broadband = ReferenceSeries(part.frame, part.stamp)
    return Spectra(part.frame[list(extra)].to_numpy() * factors, broadband, settings)


def _find_channels(
    table: Table, settings: SpectralConfig | None, taken: Collection[int]
) -> tuple[SpectralConfig, list[int]]:
    if settings and settings.columns:
        return settings, [table.column_named(name, "spectral.columns") for name in settings.columns]
    named = _wavelength_columns(table, taken)
    everything = table.listed(range(len(table.names)))
    if settings is None:
        columns = sorted(named, key=named.__getitem__)
        try:
            wavelengths = check_wavelengths(tuple(named[column] for column in columns))
        except ValueError:
            cause = f"the header does not name {CHANNELS} wavelengths, like 420nm, in {everything}"
            raise table.error(None, f"{cause}; set spectral.wavelengths_nm") from None
        return SpectralConfig(wavelengths_nm=wavelengths), columns
    columns = []
    for number, wanted in enumerate(settings.wavelengths_nm, 1):
        gaps = {i: abs(nm - wanted) for i, nm in named.items() if abs(nm - wanted) <= _SAME_NM}
        found = [i for i, gap in gaps.items() if np.isclose(gap, min(gaps.values()))] or [
            i
            for i, name in enumerate(table.names)
            if i not in named and re.match(rf"(\w+ )?(ch|channel|s|c) ?0?{number}\b", words(name))
        ]
        if len(found) != 1:
            cause = f"cannot tell which of {everything} is channel {number}, at {wanted:g} nm"
            raise table.error(None, f"{cause}; list the nine in spectral.columns")
        columns += found
    return settings, columns


def _wavelength_columns(table: Table, taken: Collection[int]) -> dict[int, float]:
    found = {}
    for column, label in enumerate(table.labels):
        match = re.search(r"(?i)(?<!\d)(\d{3,4}(?:\.\d+)?)[ _]?nm", label) or re.match(
            r"(?i)[a-zλ_ ]*(\d{3,4}(?:\.\d+)?) ?(?:[(\[].*)?$", table.names[column]
        )
        if match and column not in taken and 280 <= float(match[1]) <= 4000:
            found[column] = float(match[1])
    return found


def _unit_factor(label: str) -> float:
    return next((factor for unit, factor in _UNITS.items() if re.search(unit, words(label))), 1.0)
