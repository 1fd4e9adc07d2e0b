import codecs
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import SecretStr

from skyimagerd.config import load_config
from skyimagerd.config.document import read_document
from skyimagerd.errors import InputError
from skyimagerd.methods.calibration import Calibration
from skyimagerd.records.base import Model

STATION = "station: {id: roof, latitude: 46.815, longitude: 6.944}\n"
BLOCK = "station:\n  id: roof\n  name: Zürich Süd\n  latitude: 46.815\n  longitude: 6.944\n"


class Login(Model):
    port: int = 1
    password: SecretStr | None = None


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "config.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(saved, encoding, line_end):
    station = load_config(saved(BLOCK.replace("\n", line_end).encode(encoding))).station
    assert (station.name, station.longitude) == ("Zürich Süd", 6.944)


def test_cyrillic_code_page(saved):
    name = "Крыша главного здания университета"
    assert (
        load_config(saved(BLOCK.replace("Zürich Süd", name).encode("cp1251"))).station.name == name
    )


@pytest.mark.parametrize(
    "content",
    [
        BLOCK.replace("  ", "\xa0\xa0"),
        BLOCK.replace(": ", ":\t").replace("\n", "\t\n"),
        f"---\n{BLOCK}\t\n\t# note\n---\n",
        2 * codecs.BOM_UTF8 + BLOCK.encode() + b"\x1a",
    ],
)
def test_what_editors_add(saved, content):
    assert load_config(saved(content)).station.latitude == 46.815


@pytest.mark.parametrize("name", ["no", "007", "1.10", "1e3", "0x1F", "2024-01-01", "12:30"])
def test_text_stays_as_typed(saved, name):
    assert load_config(saved(BLOCK.replace("roof", name))).station.id == name


@pytest.mark.parametrize(
    ("written", "hours"),
    [
        ("+01:00", 1),
        ("+10:00", 10),
        ("-07:00", -7),
        ("UTC-7", -7),
        ("+0530", 5.5),
        ("+1", 1),
        ("Europe/Zurich", 2),
        ("utc", 0),
    ],
)
def test_time_zones(saved, written, hours):
    zone = load_config(saved(f"{STATION}files:\n  timezone: {written}\n")).files.zone
    assert datetime(2020, 7, 1, tzinfo=zone).utcoffset() == timedelta(hours=hours)


def test_numbers_are_decimal(saved):
    config = load_config(saved(f"{BLOCK}  altitude: 1e3\ncadence_s: 030\n"))
    assert (config.station.altitude, config.cadence_s) == (1000, 30)


@pytest.mark.parametrize(
    ("written", "on"), [("", True), ("{}", True), ("on", True), ("null", False), ("false", False)]
)
def test_an_empty_section_is_on(saved, written, on):
    assert (load_config(saved(f"{STATION}web: {written}\nplanes:\n")).web is not None) == on


def test_one_word_is_a_list_of_one(saved):
    assert load_config(saved(f"{STATION}methods: hybrid\n")).methods == ("hybrid",)


def test_paths_are_beside_the_file(saved, tmp_path):
    assert load_config(saved(f"{STATION}state_dir: 2024\n")).state_dir == tmp_path / "2024"


def test_merged_keys(saved):
    planes = "planes:\n- &a {name: a, tilt: 30, azimuth: 180}\n- {<<: *a, name: b}\n"
    second = load_config(saved(STATION + planes)).planes[1]
    assert (second.name, second.tilt) == ("b", 30)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "config.yaml: station: is required"),
        ("- a\n", "should hold keys and values"),
        (BLOCK.replace("latitude", "lattitude"), "line 4: station: .*did you mean 'latitude'"),
        (BLOCK.replace("longitude", "lon"), "did you mean 'longitude'"),
        (BLOCK.replace("  latitude: 46.815\n", ""), "line 1: station.latitude: is required"),
        (BLOCK.replace("46.815", ""), "line 4: station.latitude: is required"),
        (BLOCK.replace("46.815", "146"), "line 4: station.latitude: .* 90, not 146"),
        (BLOCK.replace("46.815", "yes"), "line 4: station.latitude: should be a valid number"),
        (BLOCK.replace("46.815", "46,815"), "line 4: station.latitude: .*decimal point"),
        (STATION.replace("46.815", "46,815"), "line 1: station: .*latitude.*decimal point"),
        (BLOCK.replace("  id", "\tid"), "line 2: indented with a tab"),
        (BLOCK.replace("roof", "“roof”"), "line 2: station.id: use straight quotes"),
        (BLOCK + "  id: shed\n", "line 6: station.id: given twice, first on line 2"),
        (STATION + "methods: [smear,\n  hybird]\n", r"line 3: methods\[1\]: .*'hybrid'"),
        (STATION + "files: {timezone: Zurich}\n", "line 2: files.timezone: .*Europe/Zurich"),
        (STATION + "---\ncadence_s: 5\n", "line 3: a second document"),
        (STATION + "state_dir: !!python/name:os.system\n", "line 2: YAML tags"),
        (STATION + "cadence_s: \x07\n", "line 2: holds a control character"),
        (STATION + "horizon: " + "[" * 100_000, "line 2: .*(more than|depth)"),
        (STATION + "horizon: &a [*a]\n", "line 2: more than"),
        ("#" * 5_000_000, "limit of 4 MB"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text file"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_errors_name_the_place_and_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        load_config(saved(content))


def test_aliases_cannot_multiply_without_bound(saved):
    levels = "".join(f"- &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    with pytest.raises(InputError, match="more than"):
        load_config(saved(f"{STATION}horizon:\n- &a0 [1]\n{levels}"))


@pytest.mark.parametrize(
    "content",
    [
        "password: *hunter2",
        "password: !hunter2",
        "password: &hunter2",
        "password: @hunter2",
        "password: 'hunter2",
        "password: [hunter2]",
        "pasword: hunter2",
        "password:hunter2",
        "{password:hunter2}",
        "{password: a,hunter2}",
        "port: 1\n  hunter2",
    ],
)
def test_secrets_are_never_quoted(saved, content):
    with pytest.raises(InputError) as error:
        read_document(saved(content), Login)
    assert "hunter2" not in str(error.value).split("config.yaml")[1]


@pytest.mark.parametrize("extra", ["", "novelty: 1\n"])
def test_a_newer_format_is_named(saved, extra):
    with pytest.raises(InputError, match=r"line 1: format: .*3 only"):
        read_document(saved(f"format: 4\n{extra}"), Calibration)


def test_a_quoted_format_is_read(saved):
    calibration = read_document(saved('format: "1"\nid: a\ndiffuse: {scale: "9"}'), Calibration)
    assert (calibration.format, calibration.diffuse.scale) == (1, 9)


def test_a_quoted_choice_among_numbers_is_read(saved):
    text = (
        "station: {id: a, latitude: 1, longitude: 2, altitude: 3}\n"
        'pyranometer: {model: hukseflux-sr20, serial_port: /dev/ttyUSB0, stop_bits: "2"}'
    )
    assert load_config(saved(text)).pyranometer.stop_bits == 2


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        load_config(tmp_path / "absent.yaml")


@given(st.integers(0, len(STATION)), st.text(" \t\n:,-[]{}&*!|>'\"#?<a1", max_size=8))
def test_a_slip_of_the_keyboard_never_crashes(tmp_path_factory, place, typed):
    path = tmp_path_factory.getbasetemp() / "slip.yaml"
    path.write_text(STATION[:place] + typed + STATION[place:])
    try:
        assert load_config(path).station.id
    except InputError as error:
        assert str(error).startswith(str(path))
