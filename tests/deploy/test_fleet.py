"""The fleet's broker configuration, in a real mosquitto with the real daemon."""

import getpass
import json
import re
import socket
import subprocess
import tomllib
from contextlib import closing

import pytest
from paho.mqtt import client as paho

from skyimagerd.outputs.mqtt.check import check_broker
from skyimagerd.processor.pipeline import Processor
from tests import needs
from tests.outputs.helpers import until
from tests.service.roof import Roof

DEPLOY = needs.ROOT / "deploy"


def login(username, password="secret"):
    return {"username": username, "password": password}


def listens(port):
    with closing(socket.socket()) as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def fleet(tmp_path):
    """The `mqtt` section for a broker that differs from ours only in its folder and address."""
    port, certificate = needs.free_port(), tmp_path / "certs" / "broker.crt"
    certificate.parent.mkdir()
    request = ["req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    request += ["-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1"]
    request += ["-out", certificate, "-keyout", certificate.with_suffix(".key")]
    subprocess.run([needs.program("openssl"), *request], check=True, capture_output=True)
    passwords = tmp_path / "skyimager.passwords"
    passwords.write_text("".join(f"{user}:secret\n" for user in ("roof", "field", "telegraf")))
    subprocess.run([needs.program("mosquitto_passwd"), "-U", passwords], check=True)
    (tmp_path / "skyimager.acl").write_text((DEPLOY / "mosquitto/skyimager.acl").read_text())
    text = (
        (DEPLOY / "mosquitto/skyimager.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    )
    text = text.replace("listener 8883", f"listener {port} 127.0.0.1")
    (tmp_path / "broker.conf").write_text(f"user {getpass.getuser()}\n{text}")
    command = [needs.program("mosquitto"), "-c", "broker.conf"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as broker:
        try:
            until(lambda: listens(port))
            yield {"port": port, "ca_file": certificate}
        finally:
            broker.kill()


def test_a_consumer_that_was_away_gets_a_stations_readings(tmp_path, fleet):
    consumer = [needs.program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(fleet["port"])]
    consumer += ["--cafile", fleet["ca_file"], "-u", "telegraf", "-P", "secret"]
    consumer += ["-c", "-i", "consumer", "-q", "1", "-t", "skyimager/+/reading"]
    subprocess.run([*consumer, "-E"], check=True, timeout=60)
    with Roof(tmp_path, mqtt=fleet | login("roof")).running() as roof:
        readings = roof.cycles(3)
        until(lambda: not roof.daemon.parts.store.backlog())
        assert roof.faulty() == set()
    lines = subprocess.check_output([*consumer, "-C", "3"], timeout=60).splitlines()
    assert list(map(json.loads, lines)) == readings


def test_a_consumer_that_acknowledges_late_gets_a_whole_batch(fleet):
    """Telegraf acknowledges nothing until it has a batch, or 10 s have passed."""
    telegraf = tomllib.loads((DEPLOY / "telegraf/skyimager.conf").read_text())
    batch = telegraf["outputs"]["influxdb"][0]["metric_batch_size"]
    assert telegraf["inputs"]["mqtt_consumer"][0]["max_undelivered_messages"] >= batch
    consumer, received = paho.Client(paho.CallbackAPIVersion.VERSION2, manual_ack=True), []
    consumer.tls_set(fleet["ca_file"])
    consumer.username_pw_set("telegraf", "secret")
    consumer.on_subscribe = lambda *_: received.append("subscribed")
    consumer.on_message = lambda *_: received.append("reading")
    consumer.connect("127.0.0.1", fleet["port"])
    consumer.subscribe("skyimager/+/reading", qos=1)
    consumer.loop_start()
    try:
        until(lambda: received)
        station = [needs.program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(fleet["port"])]
        station += ["--cafile", fleet["ca_file"], "-u", "roof", "-P", "secret", "-q", "1", "-l"]
        station += ["-t", "skyimager/roof/reading"]
        subprocess.run(station, input=b"{}\n" * batch, check=True, timeout=60)
        until(lambda: received.count("reading") == batch)
    finally:
        consumer.disconnect()
        consumer.loop_stop()


@pytest.mark.parametrize(
    ("who", "verdict"),
    [
        (login("roof"), "accepts the login and publishing"),
        (login("field"), "Not authorized"),
        (login("telegraf"), "Not authorized"),
        (login("roof", "wrong"), "refused the login"),
        ({}, "refused the login"),
    ],
)
def test_only_a_station_may_write_its_topics(tmp_path, fleet, who, verdict):
    assert verdict in check_broker(Roof(tmp_path, mqtt=fleet | who).config).detail


def test_the_telegraf_and_grafana_examples_name_real_fields(tmp_path):
    columns = set(Processor(Roof(tmp_path).config).columns())
    telegraf = tomllib.loads((DEPLOY / "telegraf/skyimager.conf").read_text())
    (consumer,) = telegraf["inputs"]["mqtt_consumer"]
    named = {consumer["json_time_key"], *consumer["tag_keys"], *consumer["json_string_fields"]}
    panels = json.loads((DEPLOY / "grafana/skyimager.json").read_text())["panels"]
    drawn = {name for p in panels for name in re.findall(r'\("(\w+)"\)', p["targets"][0]["query"])}
    assert "quality" in named & drawn
    named |= drawn
    assert named - columns == {"flags_*", "sensor_*_quality"}
