import json
import signal
import socket
import ssl
import subprocess
import threading

import psutil
import pytest
from jinja2 import StrictUndefined, Template
from structlog.testing import capture_logs

from skyimagerd.outputs.mqtt import link
from skyimagerd.outputs.mqtt import publisher as publisher_module
from skyimagerd.outputs.mqtt.check import check_broker
from skyimagerd.outputs.mqtt.publisher import MqttPublisher
from skyimagerd.records import PlaneIrradiance
from skyimagerd.storage.store.writer import Store
from tests import needs
from tests.outputs.broker import Broker
from tests.outputs.helpers import SetClock, health_document, until
from tests.storage.cycles import config_for, reading

ROOF = "skyimager/roof/"
BOTH_VERSIONS = pytest.mark.parametrize("protocol", ["5", "3.1.1"])


class Station:
    def __init__(self, folder, port):
        self.clock, self.store, self.publisher = SetClock(), Store(folder), None
        self._folder, self._port = folder, port

    def config(self, cadence_s=30, **settings):
        section = {"host": "127.0.0.1", "port": self._port} | settings
        return config_for(self._folder, cadence_s=cadence_s, mqtt=section)

    def start(self, **settings):
        self.publisher = MqttPublisher(self.config(**settings), self.store, self.clock)
        self.publisher.start()

    def measure(self, seconds, **values):
        self.clock.seconds = seconds
        made = reading(seconds, **({"ghi": seconds} | values))
        self.store.add(made, outbox=True)
        if self.publisher:
            self.publisher.publish(made.flat())

    def fault(self, words=""):
        def shown():
            health = self.publisher.health()
            return not health.ok and words in health.detail and health.detail

        return until(shown)

    def recovered(self):
        until(lambda: self.publisher.health().ok and not self.store.backlog())


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def station(tmp_path, broker, monkeypatch):
    for pause in ("_FIRST_RETRY_S", "_LONGEST_RETRY_S", "_IDLE_S"):
        monkeypatch.setattr(publisher_module, pause, 0.05)
    monkeypatch.setattr(publisher_module, "_REFUSAL_RETRY_S", 0.3)
    station = Station(tmp_path, broker.port)
    yield station
    if station.publisher:
        station.publisher.stop()
    station.store.close()


def readings(messages):
    return [json.loads(payload)["ghi"] for topic, payload in messages if topic == ROOF + "reading"]


@BOTH_VERSIONS
def test_a_backlog_arrives_in_order_and_only_the_newest_is_retained(broker, station, protocol):
    for seconds in range(70):
        station.measure(seconds)
    broker.start("max_inflight_messages 3")
    messages = broker.subscribe()
    station.start(protocol=protocol)
    station.measure(70, dni=0.0)
    station.publisher.publish_health(health_document())
    until(lambda: len(readings(messages)) == 71 and ROOF + "health" in dict(messages))
    station.recovered()

    assert readings(messages) == list(range(71))
    assert [payload for topic, payload in messages if topic == ROOF + "ghi" and payload] == ["70.0"]
    retained = {topic.removeprefix(ROOF): text for topic, text in broker.retained().items()}
    assert json.loads(retained.pop("latest")) == reading(70, ghi=70, dni=0).flat()
    assert json.loads(retained.pop("health")) == health_document()
    assert retained == {"status": "online", "ghi": "70.0", "dni": "0.0", "dhi": "101.5"}


@BOTH_VERSIONS
def test_unknown_and_stale_values_are_taken_down(broker, station, protocol):
    broker.start()
    station.start(protocol=protocol)
    station.measure(0)
    until(lambda: ROOF + "dni" in broker.retained())
    station.measure(30, dni=None)
    until(lambda: broker.retained().get(ROOF + "dhi") and ROOF + "dni" not in broker.retained())
    assert broker.retained()[ROOF + "ghi"] == "30.0"
    station.clock.seconds = 30 + 91
    until(lambda: broker.retained() == {ROOF + "status": "online"})


@BOTH_VERSIONS
def test_a_stopped_station_is_offline_and_leaves_no_value_to_grow_stale(broker, station, protocol):
    broker.start()
    messages = broker.subscribe()
    station.start(protocol=protocol, cadence_s=1000)
    station.measure(0)
    until(lambda: dict(messages).get(ROOF + "dhi"))
    if protocol == "5":  # There the broker lets it expire, so send one with a second to live.
        station.clock.seconds = 3000
        station.publisher.publish(reading(1, ghi=1).flat())
        until(lambda: dict(messages).get(ROOF + "ghi") != "0.0")
    station.publisher.stop()
    until(lambda: broker.retained() == {ROOF + "status": "offline"})


def test_nothing_is_lost_when_the_broker_dies_with_readings_in_flight(broker, station):
    broker.start()
    station.start()
    station.measure(0)
    station.recovered()
    broker.process.send_signal(signal.SIGSTOP)
    for seconds in range(1, 30):
        station.measure(seconds)
    broker.stop()
    assert "Connection refused" in station.fault("29 readings wait")

    broker.start(broker.allow())
    messages = broker.subscribe()
    broker.allow("#")
    broker.reload()
    station.recovered()
    until(lambda: readings(messages) == list(range(1, 30)))
    until(lambda: broker.retained().get(ROOF + "status") == "online")
    assert station.publisher.health().data["protocol"] == "5"


def test_a_broker_that_never_answers_is_given_up_on(broker, station, monkeypatch):
    broker.start()
    station.start()
    until(lambda: station.publisher.health().data["connected"])
    monkeypatch.setattr(link, "_ANSWER_TIMEOUT_S", 0.3)
    broker.process.send_signal(signal.SIGSTOP)
    station.measure(0)
    station.fault("no answer")
    assert station.store.backlog() == 1
    monkeypatch.setattr(link, "_ANSWER_TIMEOUT_S", 20)
    broker.process.send_signal(signal.SIGCONT)
    station.recovered()


def test_a_denied_reading_stays_in_the_outbox(broker, station):
    broker.start(broker.allow(*(ROOF + name for name in ("status", "latest", "ghi", "dni", "dhi"))))
    messages = broker.subscribe()
    station.start()
    for seconds in range(5):
        station.measure(seconds)
    station.fault("refuses skyimager/roof/reading (Not authorized); 5 readings wait")
    until(lambda: dict(messages).get(ROOF + "ghi") == "4.0")
    assert "let this user write to skyimager/roof/#" in check_broker(station.config()).detail

    broker.allow(ROOF + "#")
    broker.reload()
    station.recovered()
    until(lambda: readings(messages) == list(range(5)))
    until(lambda: dict(messages)[ROOF + "status"] == "online")
    assert check_broker(station.config()).ok
    until(lambda: (ROOF + "doctor", "test") in messages)


def test_a_denied_side_topic_holds_up_no_reading(broker, station):
    broker.start(broker.allow(ROOF + "#"))
    station.start(home_assistant=True)
    station.fault("refuses homeassistant/device/skyimager_roof/config")
    station.measure(0)
    until(lambda: not station.store.backlog())


@BOTH_VERSIONS
def test_a_refused_login_mends_when_the_password_does(broker, station, tmp_path, protocol):
    broker.start(*broker.login("roof", "sésame ouvre"))
    secret = tmp_path / "secret"
    settings = {"protocol": protocol, "username": "roof", "password_file": secret}
    with capture_logs() as logs:
        station.start(**settings)
        station.measure(0)
        station.fault("secret: No such file")
        secret.write_text("hunter2\n")
        detail = station.fault("refused the login (Not authorized)")
        assert not check_broker(station.config(**settings)).ok
        secret.write_text("sésame ouvre\r\n", encoding="utf-8-sig")
        station.recovered()
    assert logs
    assert "hunter2" not in detail + repr(logs)


def test_the_password_may_be_a_systemd_credential(broker, station, tmp_path, monkeypatch):
    broker.start(*broker.login("roof", "hunter2"))
    config = station.config(username="roof", password_credential="mqtt-password")
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    assert "LoadCredential" in check_broker(config).detail
    (tmp_path / "mqtt-password").write_text("hunter2")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert check_broker(config).ok


def test_an_exception_in_a_callback_fires_the_will_and_costs_nothing(broker, station, monkeypatch):
    broker.start()
    messages = broker.subscribe()
    with monkeypatch.context() as patch, capture_logs():
        patch.setattr(link.BrokerLink, "_on_publish", lambda *_: 1 / 0)
        station.measure(0)
        station.start()
        station.fault("ZeroDivisionError")
        until(lambda: (ROOF + "status", "offline") in messages)
    station.recovered()
    until(lambda: readings(messages) == [0] and dict(messages)[ROOF + "status"] == "online")


def test_reconnecting_leaks_no_descriptors(broker, station):
    broker.start(*broker.login("roof", "right"))
    config = station.config(username="roof", password="wrong")
    before = psutil.Process().num_fds()
    assert not any(check_broker(config).ok for _ in range(30))
    assert psutil.Process().num_fds() <= before + 4


def certificate(folder, name, holder="IP:127.0.0.1", *signing):
    request = ["req", "-x509", "-newkey", "ed25519", "-nodes", "-days", "2", *signing]
    request += ["-subj", f"/CN={name}", "-addext", f"subjectAltName={holder}"]
    request += ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
    subprocess.run([needs.program("openssl"), *request], check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key"


def test_tls_checks_both_ends(broker, station, tmp_path):
    (server, server_key), (client, client_key) = (certificate(tmp_path, n) for n in ("a", "b"))
    files = f"certfile {server}", f"keyfile {server_key}", f"cafile {client}"
    broker.start(*files, "require_certificate true")
    identity = {"cert_file": client, "key_file": client_key}
    for settings, cause in [
        ({}, "may need TLS"),
        ({"ca_file": server}, "client certificate"),
        ({"ca_file": client} | identity, "certificate is not trusted"),
        ({"ca_file": server, "host": "localhost"} | identity, "Hostname mismatch"),
        ({"ca_file": tmp_path / "absent.pem"}, "absent.pem: No such file"),
    ]:
        health = check_broker(station.config(**settings))
        assert not health.ok
        assert cause in health.detail
    station.measure(0)
    station.start(ca_file=server, **identity)
    station.recovered()


def test_an_authority_that_python_3_13_refuses_is_explained(broker, station, tmp_path, monkeypatch):
    authority, key = certificate(tmp_path, "authority")
    server, server_key = certificate(
        tmp_path, "server", "IP:127.0.0.1", "-CA", authority, "-CAkey", key
    )
    broker.start(f"certfile {server}", f"keyfile {server_key}")
    lenient = ssl.create_default_context

    def strict(**options):
        context = lenient(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    assert "-addext keyUsage=" in check_broker(station.config(ca_file=authority)).detail


@BOTH_VERSIONS
def test_a_broker_that_forbids_a_retained_will_is_found_out(broker, station, protocol):
    broker.start("retain_available false")
    assert "iot:RetainPublish" in check_broker(station.config(protocol=protocol)).detail
    if protocol == "5":
        station.start()
        station.fault("iot:RetainPublish")


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""])
def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(tmp_path, refusal):
    """MQTT 3.1.1, section 3.1.2.2, asks for return code 1. Some brokers just hang up."""

    def old_broker():
        with listener.accept()[0] as first:
            first.recv(1000)
            first.sendall(refusal)
        with listener.accept()[0] as second:
            levels.append(second.recv(1000)[8])
            second.sendall(b"\x20\x02\x00\x00")
            second.sendall(b"\x40\x02" + second.recv(1000).removesuffix(b"test")[-2:])
            second.recv(1000)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        levels = []
        threading.Thread(target=old_broker, daemon=True).start()
        health = check_broker(config_for(tmp_path, mqtt={"port": listener.getsockname()[1]}))
    assert (health.ok, health.data["protocol"], levels) == (True, "3.1.1", [4])
    assert "does not tell" in health.detail


def test_home_assistant_finds_each_sensor_in_the_latest_reading(broker, tmp_path):
    broker.start()
    messages = broker.subscribe()
    site = {"id": "Dach 1", "latitude": 0, "longitude": 0, "name": 'The "roof"'}
    sections = {"station": site, "mqtt": {"port": broker.port, "home_assistant": True}}
    sections["camera"] = {"kind": "simulated"}
    sections["pyranometer"] = {"model": "hukseflux-sr20", "host": "127.0.0.1"}
    sections["sensors"] = [{"name": "back", "measures": "temperature", "column": "T"}]
    config = config_for(tmp_path, planes=[{"name": "s-30", "tilt": 0}], **sections)
    publisher = MqttPublisher(config, Store(tmp_path), SetClock())
    publisher.start()
    topic = "homeassistant/device/skyimager_Dach_20_1/config"
    until(lambda: topic in dict(messages))
    publisher.stop()
    found = json.loads(broker.retained()[topic])
    assert found["device"]["name"] == 'The "roof"'
    assert found["state_topic"] == "skyimager/Dach 1/latest"
    templates = {
        key: Template(sensor.pop("value_template"), undefined=StrictUndefined)
        for key, sensor in found["components"].items()
    }
    known = reading(planes={"s-30": PlaneIrradiance(900)}, cloud_cover=0.256).flat()
    known |= {"reference_soiling_ratio": 0.971, "sensor_back": 41.5}
    assert templates["sensor_back"].render(value_json=known) == "41.5"
    assert found["components"]["sensor_back"]["unit_of_measurement"] == "°C"
    shown = {key: templates[key].render(value_json=known) for key in known.keys() & templates}
    assert (
        shown.items() >= {"gti_s-30": "900.0", "cloud_cover": "26.0", "sky_class": "None"}.items()
    )
    assert (shown["camera_soiling_ratio"], shown["reference_soiling_ratio"]) == ("None", "0.971")
    assert shown["quality"] == "good" and "good" in found["components"]["quality"]["options"]
    # Home Assistant defines value_json only for a message that is JSON, which the stale one is not.
    assert {template.render(value="") for template in templates.values()} == {"None"}
    assert found["components"]["gti_s-30"] == {
        "platform": "sensor",
        "unique_id": "skyimager_Dach_20_1_gti_s-30",
        "name": "GTI s-30",
        "expire_after": 90,
        "device_class": "irradiance",
        "unit_of_measurement": "W/m²",
        "state_class": "measurement",
    }
