import numpy as np
import pvlib
import pytest

from skyimagerd.physics import spectral
from skyimagerd.records import SkyClass

WAVELENGTHS = (368.0, 420.0, 500.0, 610.0, 675.0, 880.0, 940.0, 1040.0, 1640.0)


@pytest.mark.parametrize(
    ("kappa_1", "kappa_9", "expected"),
    [
        (1.0, 0.9, "very_clear"),
        (0.999, 0.9, "clear"),
        (0.8, 0.9, "clear"),
        (0.799, 0.9, "hazy"),
        (1.2, 1.05, "very_clear"),
        (1.2, 1.051, "lensing"),
        (0.5, 1.051, "lensing"),
        (0.9, 0.75, "clear"),
        (0.9, 0.749, "thin_clouds"),
        (1.2, 0.5, "thin_clouds"),
        (1.2, 0.499, "thick_clouds"),
        (0.3, 0.25, "thick_clouds"),
        (0.3, 0.249, "overcast"),
        (np.nan, 0.9, None),
        (0.9, np.nan, None),
    ],
)
def test_the_boundaries_of_table_iii(kappa_1, kappa_9, expected):
    assert spectral.sky_class([kappa_1], [kappa_9]).tolist() == [expected]


# Eqs. 3 and 4 in exact decimals from the paper's own table, for m = 1.25 and a clear DNI of 950.
# κ is in per cent.
@pytest.mark.parametrize(
    ("name", "ghi", "kappa", "dni", "dhi"),
    [
        ("very_clear", 800, (102, 101, 101, 100, 101, 99, 50, 100, 102), 938.917, 48.8664),
        ("clear", 800, (90, 93, 95, 96, 97, 97, 50, 96, 98), 990.78, 7.376),
        ("hazy", 600, (70, 74, 78, 80, 83, 84, 50, 85, 86), 621.503, 102.7976),
        ("thin_clouds", 520, (66, 65, 66, 65, 66, 64, 50, 65, 68), 303.535, 277.172),
        ("thick_clouds", 320, (46, 43, 42, 41, 41, 40, 50, 41, 38), 24.323, 300.5416),
        ("overcast", 150, (25, 22, 21, 20, 20, 19, 50, 18, 12), 0, 150),
        ("lensing", 900, (106, 109, 111, 112, 113, 114, 50, 114, 115), 903.87, 176.904),
        # Eq. 3 gives 946.08 here, which would leave a negative DHI.
        ("clear", 720, (90, 93, 95, 96, 97, 97, 50, 96, 98), 900, 0),
    ],
)  # fmt: skip
def test_a_worked_example_of_table_iv(name, ghi, kappa, dni, dhi):
    ghi, mass, kappa = np.array([ghi]), np.array([1.25]), np.array([kappa]) / 100
    classes = spectral.sky_class(kappa[:, 0], kappa[:, 8])
    terms = spectral.predictors(ghi, mass, np.array([950]), kappa)
    modelled = spectral.modelled_dni(terms, classes, spectral.TABLE_IV)
    assert classes[0] is SkyClass(name)
    assert modelled[0] == pytest.approx(dni)
    assert spectral.diffuse_irradiance(ghi, modelled, mass)[0] == pytest.approx(dhi)


def test_the_clear_beam_is_that_of_astm_g173_with_less_aerosol():
    """G173 has 900 W/m² at air mass 1.5 and an optical depth of 0.084, where ours is 0.05."""
    air = spectral.Atmosphere(101_325, 1.42, 0.34, 0.2)
    clear = spectral.clear_spectrum(WAVELENGTHS, np.array([41.8]), np.array([1366.1]), air)
    assert clear.dni[0] == pytest.approx(900 * np.exp(1.5 * 0.034 * 0.7), rel=0.03)
    direct = pvlib.spectrum.get_reference_spectra()["direct"]
    beam = [direct.loc[nm - 5 : nm + 5].mean() / 1.5 for nm in (500, 675, 880, 1040, 1640)]
    over_beam = clear.channels[0, [2, 4, 5, 7, 8]] / beam
    assert np.all((over_beam > 0.97) & (over_beam < 1.3))
    # The blue sky adds more at 500 nm than in the infrared.
    assert over_beam[0] > over_beam[4]
