import pytest

from skyimagerd.config import load_config
from skyimagerd.errors import InputError


def load(folder, section):
    path = folder / "config.yaml"
    path.write_text(f"station: {{id: roof, latitude: 47, longitude: 7}}\n{section}\n")
    return load_config(path)


def test_tls_follows_from_its_files_and_brings_its_port(tmp_path):
    mqtt = load(tmp_path, "mqtt: {ca_file: ca.pem}").mqtt
    assert (mqtt.tls, mqtt.port, mqtt.ca_file) == (True, 8883, tmp_path / "ca.pem")
    assert load(tmp_path, "mqtt: {tls: yes}").mqtt.port == 8883
    assert load(tmp_path, "mqtt: {tls: true, port: 443}").mqtt.port == 443
    assert load(tmp_path, "mqtt: {host: broker}").mqtt.port == 1883


@pytest.mark.parametrize(("typed", "meant"), [("5", "5"), ("5.0", "5"), ("3.1.1", "3.1.1")])
def test_the_protocol_needs_no_quotes(tmp_path, typed, meant):
    assert load(tmp_path, f"mqtt: {{protocol: {typed}}}").mqtt.protocol == meant


def test_a_password_stays_text_and_out_of_sight(tmp_path):
    web = load(tmp_path, "web: {password: 00713}").web
    assert web.read_password() == "00713"
    assert "713" not in repr(web)


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("mqtt: {password: x}", "needs a username"),
        ("mqtt: {username: a, password: x, password_file: y}", "only one of"),
        ("mqtt: {tls: false, ca_file: ca.pem}", "tls: false"),
        ("mqtt: {topic_prefix: 'a/#'}", "topic_prefix"),
        ("mqtt: {host: 'mqtt://broker'}", "name or address alone"),
        ("mqtt: {host: 'broker:1883'}", "name or address alone"),
        ("web: {password: ''}", "password"),
        ("web:\n  password:", "password is empty"),
        ("web: {timezone: Zurich}", "Europe/Zurich"),
        ("retention: {max_gb: 0}", "max_gb"),
    ],
)
def test_a_mistake_is_named(tmp_path, section, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, section)
