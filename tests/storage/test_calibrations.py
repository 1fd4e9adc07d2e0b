from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.records import Calibration, Lens
from skyimagerd.storage.calibrations import CalibrationShelf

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
def shelf(tmp_path):
    return CalibrationShelf(Config(station=STATION, state_dir=tmp_path / "state"))


def test_an_empty_shelf_has_no_calibration_and_writes_nothing(shelf, tmp_path):
    assert shelf.current() is None
    assert shelf.for_time(june(1)) is None
    assert not any(tmp_path.iterdir())


def test_a_calibration_comes_back_exactly_and_serves_earlier_and_later_days(shelf):
    shelf.save(fitted_on(10))
    assert shelf.current() == shelf.for_time(june(1)) == shelf.for_time(june(30)) == fitted_on(10)


def test_a_saved_file_is_never_overwritten(shelf):
    shelf.save(fitted_on(1))
    again = shelf.save(fitted_on(2).model_copy(update={"id": "june1"}))
    assert again.id == shelf.current().id == "june1-2"
    assert shelf.named("june1") == fitted_on(1)


def test_each_period_keeps_its_own_calibration(shelf):
    shelf.save(fitted_on(1))
    shelf.new_period(june(5))
    assert shelf.current() is None
    shelf.save(fitted_on(8))
    shelf.save(fitted_on(3), at=june(3))
    assert shelf.for_time(june(5) - timedelta(seconds=1)).id == "june3"
    assert shelf.for_time(june(5)).id == shelf.current().id == "june8"
    assert shelf.current().valid_from == june(5)


def test_a_backdated_period_withdraws_fits_that_saw_both_optics(shelf):
    shelf.save(fitted_on(1))
    shelf.save(fitted_on(8))
    shelf.new_period(june(5))
    assert shelf.for_time(june(2)).id == "june1"


def test_rollback_returns_to_the_previous_one_and_holds_it(shelf):
    for day in (1, 2):
        shelf.save(fitted_on(day))
    shelf.roll_back(june(3))
    assert shelf.current().id == "june1"
    assert shelf.period().held_until == june(10)
    with pytest.raises(InputError, match="no earlier calibration"):
        shelf.roll_back(june(3))
    assert [each.id for each in shelf.saved()] == ["june1", "june2"]


def test_rollback_undoes_a_period_started_by_mistake(shelf):
    shelf.save(fitted_on(1))
    shelf.new_period(june(5))
    shelf.roll_back(june(5))
    assert shelf.current().id == "june1"


def test_a_refit_gives_way_to_a_pin_made_while_it_ran(shelf):
    for day in (1, 2):
        shelf.save(fitted_on(day))
    seen = shelf.period()
    shelf.pin("june1")
    assert shelf.save_unless_changed(fitted_on(3), seen) is None
    shelf.unpin()
    assert shelf.current().id == "june1"
    assert shelf.save_unless_changed(fitted_on(3), shelf.period()) == shelf.current()


@pytest.mark.parametrize("name", ["nothing", "../calibrations/june1", "_periods"])
def test_only_a_saved_calibration_can_be_pinned(shelf, name):
    shelf.save(fitted_on(1))
    with pytest.raises(InputError, match="no calibration is called"):
        shelf.pin(name)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"\xff\x00" * 99,
        lambda data: data[: data.index(b"436.1") + 2],  # Still valid YAML, with a wrong radius.
    ],
)
def test_a_corrupt_file_is_set_aside_and_the_one_before_serves(shelf, damage):
    for day in (1, 2):
        shelf.save(fitted_on(day))
    assert shelf.current().id == "june2"
    path = shelf.path("june2")
    damaged = damage(path.read_bytes())
    path.chmod(0o644)
    path.write_bytes(damaged)
    assert shelf.current().id == "june1"
    assert [aside.read_bytes() for aside in shelf.set_aside()] == [damaged]
    assert shelf.save(fitted_on(2)).id == "june2-2"


def test_a_corrupt_index_is_rebuilt_from_the_files(shelf):
    shelf.save(fitted_on(1))
    shelf.new_period(june(5))
    shelf.save(fitted_on(8))
    shelf.path("_periods").unlink()
    shelf.path("_periods").write_text("periods: [")
    assert (shelf.for_time(june(2)).id, shelf.current().id) == ("june1", "june8")


def test_a_newer_format_is_refused_and_left_in_place(shelf):
    shelf.save(fitted_on(1).model_copy(update={"format": 2}))
    with pytest.raises(InputError, match=r"june1\.yaml: format 2 needs a newer version"):
        shelf.current()
    assert not shelf.set_aside()


def test_a_hand_written_file_wins_and_is_never_moved(shelf, tmp_path):
    shelf.save(fitted_on(1))
    mine = tmp_path / "mine.yaml"
    mine.write_text("diffuse: {scale: 2.5}\n")
    config = Config(station=STATION, state_dir=tmp_path / "state", calibration=mine)
    assert CalibrationShelf(config).for_time(june(1)).diffuse.scale == 2.5
    for wrong in ("diffuse: {scale: -1.25}\n", ""):
        mine.write_text(wrong)
        with pytest.raises(InputError, match=r"mine\.yaml"):
            CalibrationShelf(config).current()
    assert mine.exists()


def test_writers_at_the_same_time_lose_nothing(shelf):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(shelf.save, map(fitted_on, range(1, 9))))
    assert len(shelf.period().adopted) == 8
