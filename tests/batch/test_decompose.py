import io

import numpy as np
import pandas as pd
import pytest
import yaml

from skyimagerd.batch.decompose import Decomposition
from skyimagerd.config import Config, load_config
from skyimagerd.errors import InputError
from skyimagerd.methods.spectral.estimate import spectral_estimate
from skyimagerd.records import Irradiance, Reference
from tests.forked import skyimagerd
from tests.studies.spectral import STATION, WAVELENGTHS, measurements

SECTION = {"wavelengths_nm": list(WAVELENGTHS)}


@pytest.fixture(scope="module")
def day():
    return measurements("2019-07-10", 1, seed=2)


@pytest.fixture
def decomposed(tmp_path):
    def decomposed(frame, spectral=None):
        frame.to_csv(tmp_path / "spectra.csv")
        config = Config(station=STATION, spectral=spectral)
        return Decomposition(tmp_path / "spectra.csv", config).frame()

    return decomposed


def renamed(day, spell):
    return day.set_axis([*map(spell, range(1, 10), WAVELENGTHS), *day.columns[9:]], axis=1)


def test_a_refit_is_better_on_other_days(tmp_path, day, decomposed):
    measurements("2019-06-01", 8, seed=1).to_csv(tmp_path / "june.csv")
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"station": STATION}))
    done = skyimagerd("decompose", "june.csv", "--refit", "own.yaml", cwd=tmp_path)
    assert "adopted" in done.stderr
    assert list(pd.read_csv(io.StringIO(done.stdout)))[:5] == [
        "time",
        "ghi",
        "dni",
        "dhi",
        "sky_class",
    ]

    section = SECTION | {"coefficients": "own.yaml"}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"station": STATION, "spectral": section}))
    refitted = decomposed(day, load_config(tmp_path / "config.yaml").spectral)
    before, after = (
        np.sqrt(((f["dni"] - day["dni"]) ** 2).mean()) for f in (decomposed(day), refitted)
    )
    assert after < 0.8 * before


@pytest.mark.parametrize(
    ("spell", "section"),
    [
        (lambda _, nm: str(nm), None),
        (lambda _, nm: f"ghi_{nm}", SECTION),
        (lambda number, _: f"Ch{number}", SECTION),
        (lambda number, _: "abcdefghj"[number - 1], SECTION | {"columns": list("abcdefghj")}),
    ],
)
def test_names_of_channels(day, decomposed, spell, section):
    shuffled = renamed(day, spell).iloc[:, ::-1]
    pd.testing.assert_frame_equal(decomposed(shuffled, section), decomposed(day))


def test_milliwatts_are_converted_if_marked_and_refused_if_not(day, decomposed):
    milli = day * ([1000] * 9 + [1] * 3)
    marked = renamed(milli, lambda _, nm: f"{nm}nm (mW/m²/nm)")
    pd.testing.assert_frame_equal(decomposed(marked), decomposed(day))
    with pytest.raises(InputError, match="check their unit"):
        decomposed(milli)


def test_the_channels_add_up_to_a_missing_ghi(day, decomposed):
    np.testing.assert_allclose(decomposed(day.drop(columns="ghi"))["ghi"], day["ghi"], rtol=0.08)


def test_other_channels_need_a_refit(day, decomposed):
    with pytest.raises(InputError, match="--refit"):
        decomposed(day.rename(columns={"GHI 610 nm": "GHI 560 nm"}))
    with pytest.raises(InputError, match=r"spectral\.wavelengths_nm"):
        decomposed(day.iloc[:, 1:])


def test_live_agrees_with_the_file_and_withholds_what_it_cannot_know(day, decomposed):
    config, row = Config(station=STATION, spectral=SECTION), decomposed(day).iloc[30]
    ghi, spectrum = day["ghi"].iloc[30], tuple(day.iloc[30, :9])
    values, name = spectral_estimate(Reference(ghi, spectrum=spectrum), config, row.name)
    assert (values.dni, values.dhi) == pytest.approx((row["dni"], row["dhi"]), abs=0.06)
    assert name == row["sky_class"]
    for reference, time in [
        (Reference(ghi, spectrum=spectrum), pd.Timestamp("2019-07-10 10:00Z")),
        (Reference(ghi, spectrum=(0.0, *spectrum[1:])), row.name),
        (Reference(ghi / 3, spectrum=spectrum), row.name),
        (Reference(ghi), row.name),
    ]:
        assert spectral_estimate(reference, config, time) == (Irradiance(), None)
