import ssl
import subprocess
import time
from datetime import UTC, datetime

import pytest

from skyimagerd.devices.camera import open_camera
from skyimagerd.errors import DeviceError
from tests import needs
from tests.devices.peers import NOON, WebCamera, configure, jpeg, sky

LOGIN = {"username": WebCamera.USER, "password": WebCamera.PASSWORD}


def camera_at(url, **settings):
    return open_camera(configure(camera={"kind": "http", "url": url} | settings))


def serving(*bodies):
    queue = list(bodies)
    return lambda request: request.reply(queue.pop(0))


@pytest.fixture
def web():
    with WebCamera() as server:
        yield server


@pytest.mark.parametrize("scheme", ["Basic", "Digest"])
@pytest.mark.parametrize("is_told", [False, True])
def test_login(scheme, is_told):
    with WebCamera(scheme) as web:
        camera = camera_at(web.url, auth=scheme.lower() if is_told else "auto", **LOGIN)
        assert [camera.capture(NOON).bracket[0].exposure_us for _ in range(2)] == [2000, 2000]
    assert {login.split()[0] for login in web.logins if login} == {scheme}


def test_password_from_a_windows_file_or_from_the_address(tmp_path):
    file = tmp_path / "password"
    file.write_bytes(f"{WebCamera.PASSWORD}\r\n".encode("utf-8-sig"))
    with WebCamera("Digest") as web:
        assert camera_at(web.url, username=web.USER, password_file=file).capture(NOON)
        assert camera_at(web.url.replace("//", "//admin:s3cret%3Aword@")).capture(NOON)


def test_secrets_stay_out_of_messages():
    with WebCamera("Basic") as web:
        camera = camera_at(web.url.replace("//", "//admin:hunter2@") + "?token=hunter2")
        with pytest.raises(DeviceError, match="login was refused") as refused:
            camera.capture(NOON)
    with pytest.raises(DeviceError, match="no connection") as absent:
        camera.capture(NOON)
    assert "hunter2" not in f"{refused.value} {absent.value} {vars(camera)}"


def test_self_signed_certificate_needs_ca_file(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "camera.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=camera"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(
        [needs.program("openssl"), *command.split(), *names], check=True, capture_output=True
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with WebCamera(tls=tls) as web:
        with pytest.raises(DeviceError, match="ca_file"):
            camera_at(web.url).capture(NOON)
        assert camera_at(web.url, ca_file=certificate).capture(NOON)


def trickle(head):
    def answer(request):
        request.wfile.write(head)
        for _ in range(600):
            request.wfile.write(b"x")
            time.sleep(0.05)

    return answer


@pytest.mark.parametrize("head", [b"HTTP/1.0 200 OK\r\nSlow: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_reply_that_trickles_in_meets_the_deadline(web, head):
    web.answer = trickle(head)
    with pytest.raises(DeviceError, match="no image within"):
        camera_at(web.url, timeout_s=0.3).capture(NOON)


def endless(request):
    request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
    while True:
        request.wfile.write(bytes(65_536))


STREAM = {"Content-Type": "multipart/x-mixed-replace"}
BAD_ANSWERS = {
    "over camera.max_mb": endless,
    "HTTP 503": lambda request: request.reply(b"busy", 503),
    "not a JPEG": lambda request: request.reply(b"<html>Log in</html>"),
    "truncated": lambda request: request.reply(jpeg(sky())[:-500]),
    "broke before": lambda request: request.reply(b"\xff\xd8", headers={"Content-Length": 9000}),
    "video stream": lambda request: request.reply(b"--frame", headers=STREAM),
    "away from https": lambda request: request.reply(b"", 302, {"Location": "ftp://127.0.0.1/"}),
    "redirects too often": lambda request: request.reply(b"", 302, {"Location": "/again"}),
}


@pytest.mark.parametrize("message", BAD_ANSWERS)
def test_a_bad_answer_is_named_and_the_next_one_used(web, message):
    camera = camera_at(web.url, max_mb=1)
    web.answer = BAD_ANSWERS[message]
    with pytest.raises(DeviceError, match=f"snapshot.jpg: .*{message}"):
        camera.capture(NOON)
    web.answer = None
    assert camera.capture(NOON).time == NOON


def test_a_redirect_is_followed_only_on_the_same_host(web):
    with WebCamera() as other:
        web.answer = lambda request: request.reply(b"", 302, {"Location": other.url})
        assert camera_at(web.url).capture(NOON)
        with pytest.raises(DeviceError, match="another host"):
            camera_at(web.url.replace("127.0.0.1", "localhost")).capture(NOON)
        assert len(other.logins) == 1


def test_a_frozen_image_is_noticed_although_its_burned_in_clock_runs(web):
    first = sky(size=(640, 480))
    later = first.copy()
    later[:16, :64] = 200
    web.answer = serving(jpeg(first), jpeg(first), jpeg(later), jpeg(sky(1, (640, 480))))
    camera = camera_at(web.url)
    camera.capture(NOON)
    for _ in range(2):
        with pytest.raises(DeviceError, match="frozen"):
            camera.capture(NOON)
    assert camera.capture(NOON)


def test_a_real_clear_sky_is_not_taken_for_frozen(web):
    files = sorted(needs.shared_data("almeria/images").iterdir())[200:206]
    web.answer = serving(*(file.read_bytes() for file in files))
    camera = camera_at(web.url)
    assert all(camera.capture(NOON) for _ in files)


def test_an_image_of_another_size_is_refused(web):
    web.answer = serving(jpeg(sky()), jpeg(sky(1, (48, 32))), jpeg(sky(2)))
    camera = camera_at(web.url)
    camera.capture(NOON)
    with pytest.raises(DeviceError, match="48 x 32 pixels, where earlier ones had 96 x 64"):
        camera.capture(NOON)
    assert camera.capture(NOON)


def test_a_card_shown_at_the_start_does_not_set_the_size_for_good(web):
    web.answer = serving(jpeg(sky(size=(48, 32))), jpeg(sky(1)), jpeg(sky(2)))
    camera = camera_at(web.url)
    camera.capture(NOON)
    with pytest.raises(DeviceError):
        camera.capture(NOON)
    assert camera.capture(NOON).bracket[0].pixels.shape == (64, 96, 3)


def test_several_addresses_make_a_bracket(web):
    web.answer = serving(jpeg(sky(), ExposureTime=0.004), jpeg(sky(1), ExposureTime=0.001))
    capture = camera_at([f"{web.url}?long", f"{web.url}?short"]).capture(NOON)
    assert [frame.exposure_us for frame in capture.bracket] == [1000, 4000]


def test_the_time_in_the_image_is_used_on_request(web):
    comment = b"DAT=2016-06-23\r\nTIM=13:59:58.250\r\nTZN=CEST\r\n"
    web.answer = serving(jpeg(sky(), comment), jpeg(sky(1), comment), jpeg(sky(2)))
    assert camera_at(web.url).capture(NOON).time == NOON
    camera = camera_at(web.url, use_image_time=True)
    assert camera.capture(NOON).time == datetime(2016, 6, 23, 11, 59, 58, tzinfo=UTC)
    with pytest.raises(DeviceError, match="has no time"):
        camera.capture(NOON)
