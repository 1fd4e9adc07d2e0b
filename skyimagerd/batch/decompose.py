"""Decomposes a file of spectral GHI, and refits the coefficients to its DNI."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import structlog

from skyimagerd.atomic import output_file
from skyimagerd.config import Config
from skyimagerd.config.spectral import SpectralCoefficients
from skyimagerd.errors import InputError
from skyimagerd.formats.stations.spectra import read_spectral_file
from skyimagerd.methods.spectral.estimate import coefficient_table, spectral_sky
from skyimagerd.methods.spectral.fit import MIN_ROWS, ClassFit, refit_coefficients
from skyimagerd.physics.spectral import MIN_ELEVATION_DEG
from skyimagerd.storage.checked_yaml import as_yaml

log = structlog.get_logger()


class Decomposition:
    """The rows of one spectral file, with the coefficients that are used to decompose them."""

    def __init__(self, path: Path, config: Config) -> None:
        self._path = path
        channels, self._broadband, self._settings = read_spectral_file(path, config)
        ghi, seconds = self._broadband.frame["ghi"].to_numpy(), self._broadband.middles
        self._sky = spectral_sky(seconds, channels, ghi, config.station, self._settings)
        self._check()

    def frame(self) -> pd.DataFrame:
        """The components, the sky class and κ by channel, under the file's stamps in UTC."""
        table = coefficient_table(self._settings)
        if not table:
            raise InputError(
                f"{self._path}: the channels are not those of the published coefficients; "
                "fit your own to a reference DNI with --refit"
            )
        if self._settings.coefficients is None:
            log.warning("the published coefficients may be far off here; --refit them if you can")
        dni = self._sky.dni(table)
        components = {"ghi": self._sky.ghi, "dni": dni, "dhi": self._sky.dhi(dni)}
        frame = pd.DataFrame(components, self._broadband.frame.index).round(1) + 0.0
        frame["sky_class"] = [name and name.value for name in self._sky.classes]
        for number, kappa in enumerate(self._sky.kappa.T, 1):
            frame[f"kappa_{number}"] = kappa.round(4)
        return frame

    def refit(self, target: Path) -> str:
        """Saves the better coefficients, and returns a table of errors by sky class."""
        dni = self._broadband.frame["dni"].to_numpy()
        if np.isnan(dni).all():
            raise InputError(f"{self._path}: a refit needs a column of DNI; see files.dni_column")
        fits = refit_coefficients(self._sky, dni, coefficient_table(self._settings))
        if all(fit.rows < MIN_ROWS for fit in fits.values()):
            raise InputError(f"{self._path}: a refit needs {MIN_ROWS} rows with DNI in a sky class")
        rows = self._settings.coefficients.rows() if self._settings.coefficients else {}
        rows |= {name.value: fit.coefficients for name, fit in fits.items() if fit.coefficients}
        wavelengths = {"wavelengths_nm": self._settings.wavelengths_nm}
        coefficients = SpectralCoefficients.model_validate(wavelengths | rows)
        self._settings = self._settings.model_copy(update={"coefficients": coefficients})
        with output_file(target) as file:
            file.write(as_yaml(coefficients).encode())
        return "\n".join(_report({name.value: fit for name, fit in fits.items()}))

    def _check(self) -> None:
        usable, mismatched = int(pd.notna(self._sky.classes).sum()), int(self._sky.mismatched.sum())
        if mismatched:
            first = self._broadband.frame.index[self._sky.mismatched][0]
            message = (
                f"{self._path}: in {mismatched} rows from {first:%Y-%m-%d %H:%M} UTC the channels "
                "fit neither the GHI nor the sun; check their unit (W/m²/nm) and files.timezone"
            )
            if mismatched > usable:
                raise InputError(message)
            log.warning(message)
        if not usable:
            log.warning(
                f"{self._path}: no row is complete with the sun above {MIN_ELEVATION_DEG:g}°"
            )
        elif self._broadband.frame["ghi"].isna().all():
            log.warning(f"{self._path}: no broadband GHI; it is summed from channels in W/m²/nm")


def _report(fits: dict[str, ClassFit]) -> Iterator[str]:
    yield "DNI RMSE in W/m²\nsky class        rows   present  refitted (held out)"
    for name, fit in fits.items():
        verdict = (
            "adopted" if fit.coefficients else "too few rows" if fit.rows < MIN_ROWS else "kept"
        )
        errors = "".join(
            f"{'-':>10}" if np.isnan(rmse) else f"{rmse:10.1f}"
            for rmse in (fit.present_rmse, fit.held_out_rmse)
        )
        yield f"{name:13}{fit.rows:8}{errors}  {verdict}"
