import math
import random
import re
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
from pymodbus.client import ModbusTcpClient
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from skyimagerd.outputs.modbus import registers
from skyimagerd.outputs.modbus import server as scada
from skyimagerd.outputs.modbus.server import ScadaServer
from skyimagerd.outputs.newest import Snapshot
from skyimagerd.records import Flag, Forecast, Nowcast, PlaneIrradiance, SkyClass
from tests import needs
from tests.outputs.helpers import SetClock, health_document, until
from tests.storage.cycles import NOON, config_for, reading

PLANES = [{"name": "south", "tilt": 30, "azimuth": 180}, {"name": "flat", "tilt": 0}]
FULL = reading(
    method="hybrid",
    flags=frozenset({Flag.RARE, Flag.FALLBACK}),
    reference_ghi=808.25,
    planes={"south": PlaneIrradiance(930.6, 800.0, 120.0, 10.6), "flat": PlaneIrradiance(812.0)},
    sky_class=SkyClass.HAZY,
    cloud_cover=0.25,
    nowcast=Nowcast({5: Forecast(700.0, 500.0, 820.0, 610.0)}, "down", 4),
).flat()
READ_MARKER = bytes.fromhex("0007 0000 0006 01 03 9c40 0002")
MARKER = bytes.fromhex("0007 0000 0007 01 03 04") + b"SunS"


class Station:
    def __init__(self, **settings):
        self.port, self.clock = needs.free_port(), SetClock(2)
        config = config_for(".", planes=PLANES, scada={"port": self.port} | settings)
        self.server = ScadaServer(config, self.clock)

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=30)

    def read(self, address, layout):
        with ModbusTcpClient("127.0.0.1", port=self.port, timeout=30, retries=0) as client:
            words = client.read_input_registers(address, count=struct.calcsize(layout) // 2)
        return struct.unpack(layout, struct.pack(f">{len(words.registers)}H", *words.registers))

    def sunspec(self):
        device = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=self.port, timeout=30)
        device.scan()
        device.close()
        return device.models[1][0].get_dict(), device.models[302][0].get_dict()["repeating"]

    def mbpoll(self, *options):
        command = [needs.program("mbpoll"), "-1", "-0", "-o", "10", "-p", str(self.port), *options]
        text = subprocess.check_output([*command, "127.0.0.1"], text=True)
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", text, re.MULTILINE)]


@pytest.fixture
def station(caplog):
    station = Station()
    station.server.start()
    until(lambda: station.server.health().ok)
    yield station
    station.server.stop()
    assert not [record for record in caplog.get_records("call") if record.name == "asyncio"]


def exchange(connection, request):
    connection.sendall(request)
    return connection.recv(1000)


def test_pysunspec2_and_mbpoll_read_the_same_values(station):
    station.server.publish(FULL)
    common, blocks = station.sunspec()
    assert (common["Mn"], common["SN"], common["DA"]) == ("skyimagerd", "roof", 1)
    assert blocks == [
        {"GHI": 812, "POAI": p, "DFI": 102, "DNI": 790, "OTI": 808} for p in (931, 812)
    ]
    assert station.mbpoll("-r", "40072", "-c", "5") == [812, 931, 102, 790, 808]
    floats = station.mbpoll("-t", "3:float", "-B", "-r", "20", "-c", "4")
    assert floats == [812.3, 790, 101.5, 808.25]


def test_the_station_block_is_as_documented(station):
    station.server.publish(FULL)
    station.server.publish_health(health_document(mqtt="Down."))
    layout, fresh, heartbeat, time, age, *rest = station.read(0, ">HHIIfIHHHHIH")
    assert (layout, fresh, heartbeat, time) == (1, 1, 1, NOON.timestamp())
    assert 2 <= age < 60
    assert rest == [1 << 6 | 1 << 9, 2, 3, 3, 4, 1 << 3, 0]
    assert station.read(36, ">f") == (0.25,)
    assert station.read(100 + 12 * 4, ">4f") == (700, 500, 820, 610)
    assert station.read(300, ">5f") == pytest.approx([930.6, 800, 120, 10.6, 812])
    assert math.isnan(*station.read(100, ">f"))


@pytest.mark.parametrize("stale", [False, True], ids=["no reading", "stale"])
def test_unknown_and_stale_values_are_never_numbers(station, stale):
    if stale:
        station.server.publish(FULL)
        station.clock.seconds = 91
    assert {value for block in station.sunspec()[1] for value in block.values()} == {None}
    for address in range(20, 316, 74):
        assert set(station.read(address, ">37I")) == {0x7FC0_0000}
    _, fresh, _, time, _, flags, method = station.read(0, ">HHIIfIH")
    assert (fresh, flags, method) == (0, 0xFFFF_FFFF, 0xFFFF)
    assert time == (NOON.timestamp() if stale else 0xFFFF_FFFF)


def test_a_negative_night_value_is_zero_in_sunspec_and_kept_in_the_floats(station):
    station.server.publish(reading(ghi=None, dni=None, dhi=-1.0, reference_ghi=-3.0).flat())
    assert station.sunspec()[1][0] == {"GHI": None, "POAI": None, "DFI": 0, "DNI": None, "OTI": 0}
    assert station.read(24, ">2f") == (-1, -3)


@pytest.mark.parametrize(
    ("request_hex", "code"),
    [
        ("06 0014 0001", 1),
        ("10 0014 0001 02 0001", 1),
        ("08 0004 0000", 1),
        ("2b 0e 01 00", 1),
        ("03 1061 0002", 2),
        ("03 9c3f 0002", 2),
        ("04 ffff 007d", 2),
        ("03 0000 0000", 3),
        ("03 0000 007e", 3),
        ("03 0000", 3),
    ],
)
def test_a_bad_request_gets_its_exception_and_the_connection_lives(station, request_hex, code):
    request = bytes.fromhex(request_hex)
    with station.connect() as connection:
        reply = exchange(connection, struct.pack(">HHHB", 9, 0, len(request) + 1, 255) + request)
        assert reply == struct.pack(">HHHBBB", 9, 0, 3, 255, request[0] | 0x80, code)
        assert exchange(connection, READ_MARKER) == MARKER


def test_requests_may_be_split_or_joined(station):
    with station.connect() as connection, connection.makefile("rb") as replies:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in READ_MARKER:
            connection.sendall(bytes([byte]))
        connection.sendall(READ_MARKER * 2)
        assert replies.read(3 * len(MARKER)) == MARKER * 3


def test_what_is_not_modbus_is_hung_up_on(station, monkeypatch):
    monkeypatch.setattr(scada, "_REQUEST_TIMEOUT_S", 0.2)
    for junk in (b"GET / HTTP/1.1\r\n\r\n", bytes(7), READ_MARKER[:9]):
        with station.connect() as connection, suppress(ConnectionResetError):
            assert exchange(connection, junk) == b""
    monkeypatch.undo()
    rng = random.Random(1)
    for _ in range(200):
        with station.connect() as connection:
            connection.sendall(READ_MARKER[: rng.randrange(9)] + rng.randbytes(rng.randrange(40)))
    assert station.read(40_000, ">4s") == (b"SunS",)


def test_a_real_client_is_served_among_idle_and_churning_ones(station):
    def churn(_):
        with station.connect() as connection:
            return exchange(connection, READ_MARKER)

    with ExitStack() as stack, station.connect() as regular:
        assert exchange(regular, READ_MARKER) == MARKER
        for _ in range(scada.MAX_CLIENTS + 50):
            stack.enter_context(station.connect())
        with ThreadPoolExecutor(20) as pool:
            assert set(pool.map(churn, range(400))) == {MARKER}
        assert exchange(regular, READ_MARKER) == MARKER
        assert 200 <= station.server.health().data["clients"] <= scada.MAX_CLIENTS
    until(lambda: station.server.health().data["clients"] == 0)


def test_a_port_in_use_is_waited_for_and_a_unit_id_is_kept_to():
    station = Station(unit_id=7)
    with socket.create_server(("127.0.0.1", station.port)):
        station.server.start()
        until(lambda: "already in use" in station.server.health().detail)
        assert not station.server.health().ok
    until(lambda: station.server.health().ok)
    with station.connect() as connection:
        assert exchange(connection, READ_MARKER)[-2:] == b"\x83\x0b"
        assert station.mbpoll("-a", "7", "-r", "40068") == [7]
        station.server.stop()
        with suppress(ConnectionResetError):
            assert connection.recv(1) == b""


@pytest.mark.parametrize(
    ("flags", "code", "ghi", "oti"),
    [
        ({Flag.CAMERA_FAULT}, 1, True, True),
        ({Flag.RARE}, 2, True, True),
        ({Flag.DISAGREEMENT}, 2, False, False),
        ({Flag.DISAGREEMENT, Flag.CAMERA_SUSPECT}, 2, False, True),
    ],
)
def test_sunspec_withholds_only_what_a_fault_puts_in_doubt(flags, code, ghi, oti):
    config, flat = config_for("."), reading(flags=frozenset(flags), reference_ghi=808.25).flat()
    points = struct.unpack(">5H", registers.sunspec_block(config, flat)[2 * 72 : 2 * 77])
    assert (points[0] != 0xFFFF, points[4] == 808) == (ghi, oti)
    block = registers.station_block(config, Snapshot(flat), None)
    assert struct.unpack_from(">H", block, 2 * 17) == (code,)
