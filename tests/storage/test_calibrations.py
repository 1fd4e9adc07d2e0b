from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.records import Lens
from skyimagerd.storage.calibrations import CalibrationCatalogue

STATION = {"id": "roof", "latitude": 46.8, "longitude": 6.9}


def june(day):
    return datetime(2016, 6, day, 12, tzinfo=UTC)


def fitted_on(day):
    return Calibration(
        id=f"june{day}",
        created=june(day) + timedelta(hours=10),
        fitted=((june(day), june(day) + timedelta(hours=4)),),
        lens=Lens(centre=(500 + day, 1 / 3), radius_px=436.123456789),
    )


@pytest.fixture
def catalogue(tmp_path):
    return CalibrationCatalogue(Config(station=STATION, state_dir=tmp_path / "state"))


def test_an_empty_catalogue_has_no_calibration_and_writes_nothing(catalogue, tmp_path):
    assert catalogue.current() is None
    assert catalogue.for_time(june(1)) is None
    assert not any(tmp_path.iterdir())


def test_a_calibration_comes_back_exactly_and_serves_earlier_and_later_days(catalogue):
    catalogue.save(fitted_on(10))
    assert (
        catalogue.current()
        == catalogue.for_time(june(1))
        == catalogue.for_time(june(30))
        == fitted_on(10)
    )


def test_a_saved_file_is_never_overwritten(catalogue):
    catalogue.save(fitted_on(1))
    again = catalogue.save(fitted_on(2).model_copy(update={"id": "june1"}))
    assert again.id == catalogue.current().id == "june1-2"
    assert catalogue.named("june1") == fitted_on(1)


def test_each_period_keeps_its_own_calibration(catalogue):
    catalogue.save(fitted_on(1))
    catalogue.new_period(june(5))
    assert catalogue.current() is None
    catalogue.save(fitted_on(8))
    catalogue.save(fitted_on(3), at=june(3))
    assert catalogue.for_time(june(5) - timedelta(seconds=1)).id == "june3"
    assert catalogue.for_time(june(5)).id == catalogue.current().id == "june8"
    assert catalogue.current().valid_from == june(5)


def test_a_backdated_period_withdraws_fits_that_saw_both_optics(catalogue):
    catalogue.save(fitted_on(1))
    catalogue.save(fitted_on(8))
    catalogue.new_period(june(5))
    assert catalogue.for_time(june(2)).id == "june1"


def test_rollback_returns_to_the_previous_one_and_holds_it(catalogue):
    for day in (1, 2):
        catalogue.save(fitted_on(day))
    catalogue.roll_back(june(3))
    assert catalogue.current().id == "june1"
    assert catalogue.period().held_until == june(10)
    with pytest.raises(InputError, match="no earlier calibration"):
        catalogue.roll_back(june(3))
    assert [each.id for each in catalogue.saved()] == ["june1", "june2"]


def test_rollback_undoes_a_period_started_by_mistake(catalogue):
    catalogue.save(fitted_on(1))
    catalogue.new_period(june(5))
    catalogue.roll_back(june(5))
    assert catalogue.current().id == "june1"


def test_a_refit_gives_way_to_a_pin_made_while_it_ran(catalogue):
    for day in (1, 2):
        catalogue.save(fitted_on(day))
    seen = catalogue.period()
    catalogue.pin("june1")
    assert catalogue.save_unless_changed(fitted_on(3), seen) is None
    catalogue.unpin()
    assert catalogue.current().id == "june1"
    assert catalogue.save_unless_changed(fitted_on(3), catalogue.period()) == catalogue.current()


@pytest.mark.parametrize("name", ["nothing", "../calibrations/june1", "_periods"])
def test_only_a_saved_calibration_can_be_pinned(catalogue, name):
    catalogue.save(fitted_on(1))
    with pytest.raises(InputError, match="no calibration is called"):
        catalogue.pin(name)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"\xff\x00" * 99,
        lambda data: data[: data.index(b"436.1") + 2],  # Still valid YAML, with a wrong radius.
    ],
)
def test_a_corrupt_file_is_set_aside_and_the_one_before_serves(catalogue, damage):
    for day in (1, 2):
        catalogue.save(fitted_on(day))
    assert catalogue.current().id == "june2"
    path = catalogue.path("june2")
    damaged = damage(path.read_bytes())
    path.chmod(0o644)
    path.write_bytes(damaged)
    assert catalogue.current().id == "june1"
    assert [aside.read_bytes() for aside in catalogue.set_aside()] == [damaged]
    assert catalogue.save(fitted_on(2)).id == "june2-2"


def test_a_corrupt_index_is_rebuilt_from_the_files(catalogue):
    catalogue.save(fitted_on(1))
    catalogue.new_period(june(5))
    catalogue.save(fitted_on(8))
    catalogue.path("_periods").unlink()
    catalogue.path("_periods").write_text("periods: [")
    assert (catalogue.for_time(june(2)).id, catalogue.current().id) == ("june1", "june8")


def test_a_newer_format_is_refused_and_left_in_place(catalogue):
    catalogue.save(fitted_on(1))
    path = catalogue.path("june1")
    path.chmod(0o644)
    path.write_text(path.read_text().replace("format: 3", "format: 4"))
    with pytest.raises(InputError, match=r"june1\.yaml: format 4 needs a newer version"):
        catalogue.current()
    assert not catalogue.set_aside()


def test_a_hand_written_file_wins_and_is_never_moved(catalogue, tmp_path):
    catalogue.save(fitted_on(1))
    mine = tmp_path / "mine.yaml"
    mine.write_text("diffuse: {scale: 2.5}\n")
    config = Config(station=STATION, state_dir=tmp_path / "state", calibration=mine)
    assert CalibrationCatalogue(config).for_time(june(1)).diffuse.scale == 2.5
    for wrong in ("diffuse: {scale: -1.25}\n", ""):
        mine.write_text(wrong)
        with pytest.raises(InputError, match=r"mine\.yaml"):
            CalibrationCatalogue(config).current()
    assert mine.exists()


def test_writers_at_the_same_time_lose_nothing(catalogue):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(catalogue.save, map(fitted_on, range(1, 9))))
    assert len(catalogue.period().adopted) == 8
