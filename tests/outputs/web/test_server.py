import io
import socket
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
import requests
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from skyimagerd.errors import InputError
from skyimagerd.outputs.web import server
from skyimagerd.records import Flag, Lens
from skyimagerd.storage.store import history
from tests.outputs.dashboard import serving
from tests.outputs.helpers import health_document, until
from tests.storage.cycles import NOON, STATION, observation, reading


@pytest.fixture
def site(tmp_path, caplog):
    with serving(tmp_path, cadence_s=300) as site:
        until(lambda: site.dashboard.health().ok)
        yield site
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


def metrics(site):
    families = text_string_to_metric_families(site.get("/metrics").text)
    return {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}


def test_the_latest_reading_is_served_only_while_it_is_fresh(site):
    irradiance = "skyimagerd_irradiance_watts_per_square_metre"
    assert site.get("/api/latest").status_code == 503
    flat = reading(dni=None, flags=frozenset({Flag.LOW_SUN})).flat()
    site.dashboard.publish(flat)
    assert site.get("/api/latest").json() == flat
    fresh = metrics(site)
    assert (fresh[irradiance, "ghi", "roof"], fresh["skyimagerd_flag", "low_sun", "roof"]) == (
        812.3,
        1,
    )
    assert (irradiance, "dni", "roof") not in fresh

    site.clock.seconds = 901
    refused = site.get("/api/latest")
    assert (refused.status_code, refused.json()) == (
        503,
        {"error": "the last reading is 901 s old"},
    )
    stale = metrics(site)
    assert stale["skyimagerd_reading_fresh", "roof"] == 0
    assert not [key for key in stale if key[0] == irradiance]


def test_healthz_follows_the_daemon(site):
    assert site.get("/healthz").status_code == site.get("/api/health").status_code == 503
    site.dashboard.publish_health(health_document())
    assert site.get("/healthz").status_code == 200
    site.dashboard.publish_health(health_document(camera="No cable."))
    assert (site.get("/healthz").status_code, site.get("/healthz").text) == (
        503,
        "failing: camera\n",
    )
    assert site.get("/api/health").json() == health_document(camera="No cable.")
    assert metrics(site)["skyimagerd_part_healthy", "camera", "roof"] == 0


def test_readings_come_as_json_and_csv(site):
    assert site.get("/api/readings").json() == []
    for n in range(450):
        site.store.add(reading(300 * n, ghi=n))
    assert len(site.get("/api/readings").json()) == 450
    listed = site.get("/api/readings?start=2016-06-23T14:05+02:00&end=2016-06-23T12:15Z").json()
    assert listed == [reading(300, ghi=1).flat(), reading(600, ghi=2).flat()]
    table = pd.read_csv(io.StringIO(site.get("/api/readings.csv?start=2016-06-01").text))
    assert list(table.ghi) == list(range(450))
    (hour,) = site.get("/api/readings?end=2016-06-23T13:00&interval=1h").json()
    assert (hour["ghi"], hour["completeness"]) == (5.5, 1)


def test_a_download_that_fails_halfway_does_not_look_whole(site, monkeypatch):
    def failing(*_):
        yield from [reading().flat()] * 500
        raise InputError("the disk has gone")

    monkeypatch.setattr(site.store, "readings", failing)
    with pytest.raises(requests.RequestException):
        site.get("/api/readings.csv")
    assert site.get("/api/days?count=1").status_code == 503


def test_energy_is_the_area_under_the_curve_and_gaps_are_owned_up_to(site):
    """600 W/m² for the two hours about noon, when a clear June sky gives a fifth of its day."""
    for seconds in range(-5400, 1800, 300):
        site.store.add(reading(seconds, ghi=600, dni=None))
    site.store.add(reading(11 * 3600, reference_ghi=-4.0, ghi=None, dni=None))
    site.clock.seconds = 86_400
    before, day = site.get("/api/days?last=2016-06-23&count=2").json()
    assert (day["kwh_m2"]["ghi"], day["kwh_m2"]["dni"], day["kwh_m2"]["reference_ghi"]) == (
        1.2,
        None,
        None,
    )
    assert day["coverage"]["ghi"] == pytest.approx(0.21, abs=0.02)
    assert 7.5 < day["clear_sky_ghi_kwh_m2"] < 9
    assert (before["date"], before["kwh_m2"]["ghi"], before["coverage"]["ghi"]) == (
        "2016-06-22",
        None,
        0,
    )


@pytest.mark.parametrize(
    ("settings", "station", "date", "start", "hours", "sunny"),
    [
        ({"timezone": "Europe/Zurich"}, {}, "2016-03-27", "2016-03-26T23:00:00Z", 23, True),
        ({"timezone": "Europe/Zurich"}, {}, "2015-10-25", "2015-10-24T22:00:00Z", 25, True),
        ({}, {"longitude": -122.2}, "2016-06-01", "2016-06-01T08:00:00Z", 24, True),
        ({}, {"latitude": -80}, "2016-06-01", "2016-06-01T00:00:00Z", 24, False),
    ],
)
def test_days_are_the_stations_own(tmp_path, settings, station, date, start, hours, sunny):
    with serving(tmp_path, settings, station=STATION | station) as site:
        day = site.get(f"/page/day?date={date}").json()
    assert (day["start"], len(day["curves"]["ghi"])) == (start, 60 * hours)
    assert (day["coverage"]["ghi"] is not None) == sunny


def test_the_sun_is_drawn_where_the_lens_puts_it(site):
    sun = pvlib.solarposition.ephemeris(pd.DatetimeIndex([NOON]), 46.815, 6.944).iloc[0]
    reach, turn = 900 / 128 * sun.apparent_zenith / 90, np.radians(-sun.azimuth)
    expected = [8 + reach * np.sin(turn), 8 - reach * np.cos(turn)]
    assert site.get("/page/sky.jpg").status_code == 404
    lens = Lens(projection="equidistant", centre=(1023.5, 1023.5), radius_px=900)
    seen = observation(detail=True)
    site.dashboard.show(seen, lens)
    assert site.get("/page/state").json()["sky"]["sun"] == pytest.approx(expected, abs=0.02)
    assert Image.open(io.BytesIO(site.get("/page/sky.jpg").content)).size == (16, 16)
    black = replace(seen.detail, rgb=np.zeros_like(seen.detail.rgb))
    site.dashboard.show(replace(seen, detail=black), None)
    assert not np.any(Image.open(io.BytesIO(site.get("/page/sky.jpg").content)))


@pytest.mark.parametrize(
    "path",
    [
        "/api/readings?start=23.06.2016",
        "/api/readings?from=2016-06-23",
        "/api/readings.csv?interval=0s",
        "/api/readings?start=2016-06-23&end=2016-06-22",
        "/api/days?count=32",
        "/api/days?last=0001-01-01",
        "/page/day?date=soon",
    ],
)
def test_a_bad_parameter_is_refused_with_a_reason(site, path):
    refused = site.get(path)
    assert refused.status_code == 400
    assert refused.json()["error"]


def test_malformed_requests_and_idle_clients_do_no_harm(site):
    def connect():
        return socket.create_connection(("127.0.0.1", site.port), timeout=30)

    for request, status in [
        (b"\x16\x03\x01\x02\x00\x01\x00\r\n\r\n", b" 400 "),
        (b"GET /" + b"a" * 20_000 + b" HTTP/1.1\r\nHost: x\r\n\r\n", b" 400 "),
        (b"GET / HTTP/1.1\r\nHost: x\r\nContent-Length: -1\r\n\r\n", b" 400 "),
        (b"GET /page/..%2Fweb.py HTTP/1.1\r\nHost: x\r\n\r\n", b" 404 "),
        (b"POST /api/latest HTTP/1.1\r\nHost: x\r\nContent-Length: 0\r\n\r\n", b" 405 "),
    ]:
        with connect() as connection, suppress(ConnectionResetError):
            connection.sendall(request)
            assert status in connection.recv(20)
    with ExitStack() as stack:
        for _ in range(server.MAX_CLIENTS + 72):
            stack.enter_context(connect()).sendall(b"GET / HT")
        assert site.get("/").status_code == 200
        with connect() as last:
            last.sendall(b"GET / HTTP/1.0\r\n\r\n")
            assert b" 200 " in last.recv(20)
        until(lambda: site.dashboard.health().data["clients"] <= server.MAX_CLIENTS)


def test_a_password_guards_all_but_healthz(tmp_path):
    secret = tmp_path / "secret"
    with serving(tmp_path, {"password_file": secret}) as site:
        until(lambda: "secret: No such file" in site.dashboard.health().detail)
        with pytest.raises(requests.ConnectionError):
            site.get("/")
        secret.write_text("sé:same\n")
        until(lambda: site.dashboard.health().ok)
        site.dashboard.publish_health(health_document())
        for path in ("/", "/metrics", "/api/readings.csv", "/page/state"):
            assert site.get(path).status_code == 401
            assert site.get(path, auth=(b"anyone", "sé:same".encode())).status_code == 200
        assert site.get("/", auth=("anyone", "same")).status_code == 401
        assert site.get("/", headers={"Authorization": "Basic é"}).status_code == 401
        assert site.get("/healthz").status_code == 200


def test_a_client_that_hangs_up_ends_the_work_of_its_download(tmp_path, monkeypatch):
    pages, may_go_on, plain = [], threading.Event(), history.rows.reading_of

    def slowly(*row):
        pages.append(row)
        may_go_on.wait(60)
        return plain(*row)

    with serving(tmp_path) as web:
        for seconds in range(0, 30 * 600, 30):
            web.store.add(reading(seconds))
        monkeypatch.setattr(history.rows, "reading_of", slowly)
        with socket.create_connection(("127.0.0.1", web.port)) as client:
            client.sendall(
                b"GET /api/readings?start=2016-01-01&interval=366d HTTP/1.1\r\nHost: x\r\n\r\n"
            )
            until(lambda: pages)
        until(lambda: web.dashboard._routes._downloads == 0)
        may_go_on.set()
        assert web.get("/api/readings?start=2017-01-01").json() == []
    assert len(pages) <= 200
