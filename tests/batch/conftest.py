import pytest

from tests.batch.roof import FIT_DAYS, OTHER_DAY, Roof


@pytest.fixture(scope="session")
def fit_days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit_days")
    FIT_DAYS.write(folder)
    return folder


@pytest.fixture(scope="session")
def other_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("other_day")
    OTHER_DAY.write(folder)
    return folder


@pytest.fixture(scope="session")
def first_calibration(tmp_path_factory, fit_days):
    """A station after `calibrate` from GHI alone with no lens given, and what that printed."""
    roof = Roof.new(tmp_path_factory.mktemp("calibrated"))
    result = roof.run("calibrate", fit_days / "images", "--reference", fit_days / "reference.csv")
    return roof, result


@pytest.fixture
def calibrated(tmp_path, first_calibration):
    return Roof.new(tmp_path / "roof", state_from=first_calibration[0])


@pytest.fixture
def uncalibrated(tmp_path):
    return Roof.new(tmp_path / "roof")


@pytest.fixture
def constant_checkpoints(monkeypatch):
    monkeypatch.setattr("skyimagerd.batch.resume._EVERY_S", 0)
