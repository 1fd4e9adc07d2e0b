"""Register maps are typed here from the makers' tables, not taken from the profiles."""

import math
import threading
import typing
from contextlib import closing, suppress
from datetime import UTC, datetime

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from skyimagerd.clock import SimulatedClock, SystemClock
from skyimagerd.config import Config
from skyimagerd.config.pyranometer import PyranometerConfig, Register, SensorModel
from skyimagerd.devices.pyranometer import Mast, measure_once
from skyimagerd.devices.pyranometer.poller import LinePoller
from skyimagerd.devices.pyranometer.sampler import Sampler
from skyimagerd.devices.pyranometer.sensor import Sensor, decode
from skyimagerd.errors import DeviceError
from tests.devices.modbus_sensor import (
    NetworkSensor,
    SerialBus,
    SerialSensor,
    hukseflux,
    with_crc,
    words,
)
from tests.devices.peers import NOON
from tests.outputs.helpers import until


def kipp(count, decimals=0, mode=1, status=0, device=617):
    return words(0, "4H6h", device, 102, mode, status, decimals, count, 0, 0, 215, 120)


# model: registers, the functions it answers, the GHI they mean, its temperature
SENSORS = {
    "kipp-smp": (kipp(8123, decimals=1, status=0b1_0000_1000), (4,), 812.3, 21.5),
    "hukseflux-sr20": (hukseflux(-2.37), (3,), -2.37, 21.5),
    "hukseflux-sr30": (hukseflux(1104.06), (3, 4), 1104.06, 21.5),
    "hukseflux-sr05": (hukseflux(973.59), (3,), 973.59, 21.5),
    "hukseflux-sr05-pv": (hukseflux(973.59, base=0x1000), (3,), 973.59, 21.5),
    "eko-ms80s": (words(2, "f", -1.25) | words(8, "f", 21.5), (3,), -1.25, 21.5),
    "eko-ms60s": (words(2, "f", 640.5) | words(22, "f", 21.5), (3,), 640.5, 21.5),
    "eko-ms40s": (words(2, "f", 71.5) | words(22, "f", 21.5), (3,), 71.5, 21.5),
    "deltaohm-lppyra": (words(2, "hH", -3, 0), (4,), -3, None),
    # The manual's example: 0x000001F5 is 50.1 W/m².
    "deltaohm-lps10": (words(1, "i", 0x1F5), (4,), 50.1, None),
    "apogee-sp522": (words(0, "f", 1012.75), (3,), 1012.75, None),
    "imt-si-rs485": (words(0, "H", 14321) | words(7, "h", -52), (4,), 1432.1, -5.2),
    "renke-rs-ra": (words(0, "H", 655), (3,), 655, None),
}


@pytest.fixture(params=["serial", "tcp", "rtu"])
def connect(request, tmp_path):
    """Makes a sensor on each kind of line."""
    if request.param == "serial":
        return lambda registers, **options: SerialSensor(tmp_path / "tty", registers, **options)
    return lambda registers, **options: NetworkSensor(registers, request.param, **options)


def settings(sensor, model="hukseflux-sr20", timeout_s=5, **others):
    return PyranometerConfig(model=model, timeout_s=timeout_s, **sensor.settings | others)


def sampling(config, clock):
    """A sampler, and the poller that has started to feed it."""
    sampler = Sampler(Sensor(config), clock)
    poller = LinePoller([sampler], clock)
    poller.start()
    return sampler, poller


def next_value(sensor):
    def attempt():
        with suppress(DeviceError):
            return sensor.measure()

    return until(attempt).ghi


def test_every_model_is_tested():
    assert {*SENSORS, "custom"} == set(typing.get_args(SensorModel))


@pytest.mark.parametrize("model", SENSORS)
def test_profile(connect, model):
    registers, functions, ghi, temperature = SENSORS[model]
    with connect(registers, functions=functions, max_registers=5) as sensor:
        measurement = measure_once(settings(sensor, model))
    assert measurement == (pytest.approx(ghi), None, pytest.approx(temperature))


@pytest.mark.parametrize(
    ("model", "request_hex"),
    [("apogee-sp522", "01 03 00 00 00 02 C4 0B"), ("renke-rs-ra", "01 03 00 00 00 01 84 0A")],
)
def test_request_is_the_one_in_the_manual(tmp_path, model, request_hex):
    with SerialSensor(tmp_path / "tty", SENSORS[model][0]) as sensor:
        measure_once(settings(sensor, model))
    assert sensor.requests == [bytes.fromhex(request_hex)]


def test_example_in_the_hukseflux_manual(tmp_path):
    reply = bytes.fromhex("40 03 08 00 40 00 05 00 01 7C 4F 79 DA")
    assert with_crc(reply[:-2]) == reply
    with SerialSensor(tmp_path / "tty", words(0x1000, "8s", reply[3:-2]), unit=0x40) as sensor:
        measurement = measure_once(settings(sensor, "hukseflux-sr05-pv", unit_id=0x40))
    assert measurement == (pytest.approx(973.59), None, None)


@pytest.mark.parametrize(
    ("model", "given", "line"),
    [
        ("kipp-smp", {}, (19200, "E", 1)),
        ("imt-si-rs485", {}, (9600, "N", 1)),
        ("renke-rs-ra", {}, (4800, "N", 1)),
        ("eko-ms60s", {"parity": "none", "stop_bits": 2, "baud": 9600}, (9600, "N", 2)),
    ],
)
def test_serial_settings_which_a_pty_cannot_show(monkeypatch, tmp_path, model, given, line):
    opened = []

    def refuse(port, **options):
        opened.append((options["baudrate"], options["parity"], options["stopbits"]))
        raise serial.SerialException

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(DeviceError, match="no such serial port"):
        measure_once(PyranometerConfig(model=model, serial_port=tmp_path / "tty", **given))
    assert opened == [line]


@pytest.mark.parametrize(("decimals", "ghi"), [(2, -0.45), (0, -45), (-1, 450)])
def test_kipp_scale_is_read_with_each_value(decimals, ghi):
    with NetworkSensor(kipp(45 if ghi > 0 else -45, decimals)) as sensor:
        assert measure_once(settings(sensor, "kipp-smp")).ghi == pytest.approx(ghi)


@pytest.mark.parametrize(
    ("model", "registers", "message"),
    [
        ("kipp-smp", kipp(500, status=1), "status 0x0001"),
        ("kipp-smp", kipp(500, mode=5), "mode 5"),
        ("kipp-smp", kipp(500, decimals=7), "unknown scale"),
        ("kipp-smp", kipp(350, device=611), "pyrgeometer"),
        ("hukseflux-sr05", words(0, "9H", *[0] * 9) | hukseflux(500, 0x1000), "sr05-pv"),
        ("apogee-sp522", words(0, "f", math.nan), "nan W/m²"),
        ("renke-rs-ra", words(0, "H", 0xFFFF), "0xffff, which stands for no value"),
        ("kipp-smp", kipp(0x7FFF, decimals=2), "no value"),
        ("deltaohm-lppyra", words(2, "hH", 500, 1), "status 0x0001"),
        ("deltaohm-lppyra", words(1, "ii", 501, 501) | words(16, "4s", b"LPS1"), "deltaohm-lps10"),
        ("eko-ms80s", {}, "no such register"),
    ],
)
def test_a_value_that_cannot_be_trusted_is_an_error(model, registers, message):
    with NetworkSensor(registers) as sensor, pytest.raises(DeviceError, match=message):
        measure_once(settings(sensor, model))


def test_function_can_be_changed_for_other_editions():
    with NetworkSensor(SENSORS["eko-ms80s"][0], functions=(4,)) as sensor:
        assert measure_once(settings(sensor, "eko-ms80s", function=4)).ghi == -1.25


def test_custom_profile_with_nine_spectral_channels():
    spectrum = [0.25 * channel for channel in range(9)]
    registers = {10: 0x7C4F, 11: 0x0001} | words(100, "9f", *spectrum)
    custom = {
        "ghi": {"address": 10, "type": "int32", "word_order": "low_first", "scale": 0.01},
        "spectrum": [{"address": 100 + 2 * n, "function": 4, "type": "float32"} for n in range(9)],
        "max_registers": 10,
    }
    with NetworkSensor(registers, max_registers=10) as sensor:
        clock = SimulatedClock(NOON.timestamp())
        pyranometer, poller = sampling(settings(sensor, "custom", custom=custom), clock)
        until(lambda: pyranometer.health().ok)
        assert len(sensor.requests) == 3
        clock.wait(2, threading.Event())
        reference = pyranometer.reference_at(NOON)
        poller.stop()
    assert (reference.ghi, reference.spectrum) == (pytest.approx(973.59), tuple(spectrum))


@given(st.integers(1 - 2**31, 2**31 - 2))
def test_every_order_of_words_and_bytes(count):
    a, b, c, d = count.to_bytes(4, signed=True)
    for word_order, byte_order, sent in [
        ("high_first", "high_first", [a, b, c, d]),
        ("low_first", "high_first", [c, d, a, b]),
        ("high_first", "low_first", [b, a, d, c]),
        ("low_first", "low_first", [d, c, b, a]),
    ]:
        register = Register(address=0, type="int32", word_order=word_order, byte_order=byte_order)
        assert decode(register, list(words(0, "4B", *sent).values())) == count


@pytest.mark.parametrize(
    ("register", "held"),
    [
        ({"type": "uint16"}, [0xFFFF]),
        ({"type": "uint16"}, [0x7FFF]),
        ({"type": "int16"}, [0x8000]),
        ({"type": "int16", "byte_order": "low_first"}, [0xFF7F]),
        ({"type": "int32", "word_order": "low_first"}, [0xFFFF, 0x7FFF]),
        ({"type": "int16", "invalid": [0xFFFF]}, [0xFFFF]),
        ({"type": "int16", "invalid": [-9999]}, [0xD8F1]),
    ],
)
def test_a_count_that_stands_for_no_value_is_not_scaled(register, held):
    with pytest.raises(DeviceError, match="stands for no value"):
        decode(Register(address=0, scale=0.01, **register), held)


def test_minus_one_count_is_a_value():
    assert decode(Register(address=0, type="int16", scale=0.1), [0xFFFF]) == -0.1


@pytest.mark.parametrize(("line", "baud"), [("serial", 1200), ("serial", 9600), ("gateway", 9600)])
def test_a_sensor_that_enforces_the_silence_loses_nothing(tmp_path, line, baud):
    if line == "serial":
        far, speed = SerialSensor(tmp_path / "tty", hukseflux(500)), {"baud": baud}
    else:
        far, speed = NetworkSensor(hukseflux(500), "rtu"), {}
    far.silence_s = 3.5 * 11 / baud
    with far, closing(Sensor(settings(far, timeout_s=1, **speed))) as sensor:
        assert {sensor.measure() for _ in range(25)} == {(500, None, 21.5)}
    assert (len(far.requests), far.too_early) == (29, 0)


def test_an_eko_of_the_edition_with_no_parity_is_found(tmp_path):
    """A pty takes no parity, so it stands for that edition."""
    with SerialSensor(tmp_path / "tty", SENSORS["eko-ms60s"][0]) as far:
        assert measure_once(settings(far, "eko-ms60s", parity=None)).ghi == 640.5
        with pytest.raises(DeviceError):
            measure_once(settings(far, "eko-ms60s", parity="even"))


@pytest.mark.parametrize(
    "section",
    [
        {"model": "kipp-smp"},
        {"model": "kipp-smp", "host": "a", "serial_port": "b"},
        {"model": "kipp-smp", "serial_port": "b", "unit_id": 0},
        {"model": "custom", "host": "a"},
        {"model": "custom", "host": "a", "custom": {"spectrum": [{"address": 0, "type": "int16"}]}},
    ],
)
def test_an_unclear_section_is_refused(section):
    with pytest.raises(ValidationError):
        PyranometerConfig(**section)


FAULTS = {
    "silent": ("spoil_frame", lambda frame: b""),
    "cut off": ("spoil_frame", lambda frame: frame[:-3]),
    "noise": ("spoil_frame", lambda frame: bytes(byte ^ 0x55 for byte in frame)),
    "short": ("spoil_reply", lambda reply: bytes([reply[0], 2]) + reply[2:4]),
    "long": ("spoil_reply", lambda reply: bytes([reply[0], 6, 0, 0]) + reply[2:]),
    "wrong function": ("spoil_reply", lambda reply: bytes([4]) + reply[1:]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_reply_is_rejected_and_the_next_good_one_taken(connect, fault, monkeypatch):
    monkeypatch.setattr("skyimagerd.devices.pyranometer.bus._QUIET_S", 0.05)
    with connect(hukseflux(500)) as far, closing(Sensor(settings(far, timeout_s=0.2))) as sensor:
        setattr(far, *FAULTS[fault])
        with pytest.raises(DeviceError):
            sensor.measure()
        far.mend()
        far.registers = hukseflux(600)
        assert next_value(sensor) == 600


def test_a_reply_that_comes_after_the_next_request_is_not_taken_for_its_answer(
    connect, monkeypatch
):
    monkeypatch.setattr("skyimagerd.devices.pyranometer.bus._QUIET_S", 0.05)
    owed = []
    with connect(hukseflux(500)) as far, closing(Sensor(settings(far, timeout_s=0.2))) as sensor:
        far.spoil_frame = lambda frame: owed.append(frame) or b""
        with pytest.raises(DeviceError, match="no valid reply"):
            sensor.measure()
        until(lambda: owed)
        far.registers = hukseflux(600)
        far.spoil_frame = lambda frame: owed.pop() + frame if owed else frame
        assert next_value(sensor) == 600


def test_an_adapter_that_echoes_each_request(tmp_path):
    with SerialSensor(tmp_path / "tty", hukseflux(500)) as far:
        far.spoil_frame = lambda frame: far.requests[-1] + frame
        assert measure_once(settings(far, local_echo=True)).ghi == 500


def test_the_line_vanishes_and_returns(connect):
    with connect(hukseflux(500)) as far, closing(Sensor(settings(far, timeout_s=0.5))) as sensor:
        assert next_value(sensor) == 500
        far.unplug()
        with pytest.raises(DeviceError):
            sensor.measure()
        far.registers = hukseflux(600)
        far.plug_in()
        assert next_value(sensor) == 600


class Station:
    """A pyranometer on simulated time, whose sensor shows one given value each second."""

    def __init__(self, far, first):
        self.far, self.clock = far, SimulatedClock(NOON.timestamp())
        far.registers = hukseflux(first)
        self.pyranometer, self.poller = sampling(settings(far), self.clock)
        until(lambda: self.pyranometer.health().ok and self.clock._alarms)

    def show(self, values):
        for value in values:
            self.far.registers = {} if value is None else hukseflux(value)
            self.clock.wait(1, threading.Event())

    def ghi_at(self, second):
        reference = self.pyranometer.reference_at(NOON.replace(second=second))
        return reference and reference.ghi


@pytest.fixture
def station():
    with NetworkSensor({}) as far:
        station = Station(far, first=0)
        yield station
        station.poller.stop()


def test_reference_is_the_mean_of_three_seconds_centred_on_the_capture(station):
    station.show([100, 200, 600, None, None, None, None, None, None, -3, -1, -2])
    assert [station.ghi_at(second) for second in (2, 3, 5, 11)] == [300, 400, None, -2]


def test_minute_statistics_leave_out_failed_reads(station):
    station.show([-4] * 29 + [None] * 10 + [2] * 20 + [700])
    (minute,) = station.pyranometer.take_minutes()
    assert (minute.start, minute.count, minute.minimum, minute.maximum) == (NOON, 50, -4, 2)
    assert minute.mean == pytest.approx(-76 / 50)
    assert minute.deviation == pytest.approx(math.sqrt(544 / 50 - (76 / 50) ** 2))
    assert minute.temperature_c == pytest.approx(21.5)
    assert station.pyranometer.take_minutes() == []
    station.poller.stop()
    assert [(each.count, each.mean) for each in station.pyranometer.take_minutes()] == [(1, 700)]


def test_health_names_a_lasting_fault_and_gives_no_old_value(station):
    station.show([500, None])
    assert station.pyranometer.health().data["ghi"] == 500
    station.show([None] * 6)
    health = station.pyranometer.health()
    assert (health.ok, health.data) == (False, {"failed_reads": 7})
    assert "no such register" in health.detail
    station.show([500])
    assert station.pyranometer.health().ok


def test_samples_from_before_a_step_back_are_not_mixed_in(station):
    station.show([100] * 10)
    station.clock.step(-8)
    station.show([900] * 5)
    assert station.ghi_at(5) == 900


def test_on_real_time_it_waits_for_the_sample_after_the_capture():
    with NetworkSensor(hukseflux(500)) as far:
        pyranometer, poller = sampling(settings(far), SystemClock())
        time = datetime.now(UTC).replace(microsecond=0)
        reference = pyranometer.reference_at(time)
        waited_s = (datetime.now(UTC) - time).total_seconds()
        poller.stop()
    assert reference.ghi == 500
    assert waited_s >= 1


def test_slow_sensors_that_fit_into_a_second_are_all_read_in_it(tmp_path):
    with SerialBus(tmp_path / "tty", {unit: hukseflux(100 * unit) for unit in (1, 2, 3)}) as bus:
        bus.delays_s = dict.fromkeys(bus.units, 0.21)
        own = bus.settings | {"measures": "ghi", "model": "hukseflux-sr30"}
        sensors = [own | {"name": str(unit), "unit_id": unit} for unit in bus.units]
        clock = SimulatedClock(NOON.timestamp())
        mast = Mast(
            Config(station={"id": "a", "latitude": 0, "longitude": 0}, sensors=sensors), clock
        )
        mast.start()
        until(lambda: clock._alarms)
        clock.wait(6, threading.Event())
        mast.stop()
    assert min(each.take_minutes()[0].count for each in mast.sensors.values()) >= 5
