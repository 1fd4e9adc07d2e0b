"""The real daemon with six sensors on one pty bus and two over TCP."""

import json
import re
import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from tests import needs
from tests.devices.modbus_sensor import NetworkSensor, SerialBus, hukseflux, words
from tests.service.process import service, write_config
from tests.service.roof import http_get

# At noon on the equator the sun stands within 24° of the zenith, so these values close within 4 %.
ON_THE_BUS = {
    "ghi1": ("ghi", 800.0),
    "ghi2": ("ghi", 803.0),
    "unplugged": ("ghi", 801.0),
    "late": ("ghi", 799.0),
    "sky": ("dhi", 300.0),
    "flat": ("gti", 806.0),
}
PLANES = [{"name": "flat", "tilt": 0}, {"name": "row", "tracker": {}}]
PROBE = {"temperature": {"address": 4, "type": "int16", "scale": 0.1}}


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("mast"), (needs.free_port(), needs.free_port())
    units = {unit: hukseflux(value) for unit, (_, value) in enumerate(ON_THE_BUS.values(), 1)}
    with ExitStack() as stack:
        bus = stack.enter_context(SerialBus(folder / "tty", units))
        ground = stack.enter_context(NetworkSensor(hukseflux(240.0)))
        probe = stack.enter_context(NetworkSensor(words(4, "h", -52)))
        sensors = [
            {"name": name, "measures": measures, "model": "hukseflux-sr30", "unit_id": unit}
            | bus.settings
            for unit, (name, (measures, _)) in enumerate(ON_THE_BUS.items(), 1)
        ]
        sensors[0] |= {"serial_number": "A 17", "calibration_date": "2025-03-01"}
        sensors[-1]["plane"] = "flat"
        sensors += [
            {"name": "ground", "measures": "reflected", "model": "hukseflux-sr30"}
            | ground.settings,
            {"name": "module", "measures": "temperature", "model": "custom", "custom": PROBE}
            | probe.settings,
        ]
        servers = {"scada": {"port": ports[0]}, "web": {"port": ports[1]}}
        config = write_config(
            folder, camera=None, lens=None, cadence_s=2, planes=PLANES, sensors=sensors, **servers
        )
        daemon = stack.enter_context(service(config))
        daemon.wait_for(lambda: len(daemon.stored()) >= 3)
        daemon.before = daemon.stored()[-1]
        del bus.units[3]
        bus.delays_s[4] = 1.3
        start = len(daemon.stored())
        daemon.wait_for(lambda: len(daemon.stored()) >= start + 9)
        daemon.after, daemon.config = daemon.stored()[start + 3 : start + 9], config
        daemon.scada_port, daemon.web_port = ports
        yield daemon


def test_all_eight_are_read(station):
    values = {name: value for name, (_, value) in ON_THE_BUS.items()} | {
        "ground": 240,
        "module": -5.2,
    }
    assert {name: station.before[f"sensor_{name}"] for name in values} == values
    assert {station.before[f"sensor_{name}_quality"] for name in values} == {"good"}


def test_a_silent_and_a_late_sensor_cost_the_others_nothing(station):
    times = [datetime.fromisoformat(each["time"]).timestamp() for each in station.after]
    assert times == [times[0] + 2 * step for step in range(6)]
    for reading in station.after:
        assert [reading[f"sensor_{name}"] for name in ON_THE_BUS] == [
            800,
            803,
            None,
            None,
            300,
            806,
        ]
        assert (reading["sensor_late_quality"], reading["quality"]) == ("missing", "good")
        assert reading["ghi"] == pytest.approx(801.5, abs=1)
        assert reading["dhi"] == pytest.approx(300, abs=1)
        assert "separated" not in reading["flags"]


def test_health_gives_the_version_and_each_faults_start_and_severity(station):
    health = json.loads(http_get(station.web_port, "/api/health")[1])
    faulty = {name: part for name, part in health["parts"].items() if not part["ok"]}
    assert faulty.keys() - {"clock", "forecast"} == {"sensor_unplugged", "sensor_late"}
    assert faulty["sensor_late"]["severity"] == "warning"
    assert station.before["time"] <= faulty["sensor_late"]["since"] <= health["time"]
    assert health["parts"]["sensor_ghi1"]["serial_number"] == "A 17"
    assert health["version"] == needs.skyimagerd("--version").stdout.split()[1]


def test_mbpoll_reads_the_rest(station):
    def mbpoll(address, count, kind):
        options = f"-0 -1 -B -r {address} -c {count} -t {kind} -p {station.scada_port} 127.0.0.1"
        done = subprocess.run(
            [needs.program("mbpoll"), *options.split()], capture_output=True, text=True
        )
        return [float(each) for each in re.findall(r"\]:\s+(\S+)", done.stdout)]

    assert [mbpoll(2000 + 6 * place, 1, "4:float")[0] for place in (0, 1, 4, 5, 6)] == [
        800,
        803,
        300,
        806,
        240,
    ]
    assert [mbpoll(2004 + 6 * place, 1, "4")[0] for place in range(4)] == [1, 1, 3, 3]
    assert mbpoll(4000, 1, "4:float") == pytest.approx([806], rel=0.02)
    assert abs(mbpoll(4190, 1, "4:float")[0]) < 10  # A tracker lies nearly flat at noon.


def test_pysunspec2_reads_the_rest(station):
    device = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=station.scada_port, timeout=20)
    device.scan()
    planes, sensors = device.models[302][0].repeating[:2], device.models[302][0].repeating[2:]
    assert planes[0].POAI.value == pytest.approx(806, abs=2)
    assert [each.GHI.value for each in sensors[:4]] == [800, 803, None, None]
    assert (sensors[4].DFI.value, sensors[5].POAI.value, sensors[6].OTI.value) == (300, 806, 240)
    assert [each.TmpBOM.cvalue for each in device.models[303][0].temp] == pytest.approx([-5.2])
    device.close()


def test_prometheus_gets_each_sensor(station):
    text = http_get(station.web_port, "/metrics")[1].decode()
    assert 'sensor_watts_per_square_metre{measures="dhi",sensor="sky",station="roof"} 300.0' in text
    assert 'skyimagerd_sensor_celsius{sensor="module",station="roof"} -5.2' in text
    assert 'skyimagerd_sensor_good{sensor="late",station="roof"} 0.0' in text


def test_the_running_daemon_honours_the_log_and_keeps_the_value(station):
    end = f"{datetime.now(UTC).year + 1}-01-02"
    done = needs.skyimagerd(
        "log", "invalid", "--sensor", "ghi2", "--end", end, "-c", station.config
    )
    assert done.returncode == 0, done.stderr
    station.wait_for(lambda: "invalidated" in station.stored()[-1]["flags"])
    reading = station.stored()[-1]
    assert (reading["sensor_ghi2"], reading["sensor_ghi2_quality"]) == (803, "suspect")
    assert (reading["ghi"], reading["quality"]) == (pytest.approx(800, abs=0.1), "good")
