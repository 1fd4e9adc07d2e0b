"""What the device tests share: a configuration, pictures, and a camera's web server."""

import base64
import hashlib
import io
import threading
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
from PIL import ExifTags, Image

from skyimagerd.config import Config

NOON = datetime(2016, 6, 23, 12, tzinfo=UTC)
STATION = {"id": "roof", "latitude": 46.815, "longitude": 6.944, "altitude": 491}


def configure(**sections):
    return Config.model_validate({"station": STATION, **sections})


def sky(seed=0, size=(96, 64)):
    noise = np.random.default_rng(seed).normal(0, 4, (size[1], size[0], 3))
    return (noise + np.array([70, 110, 190])).astype(np.uint8)


def jpeg(pixels, comment=b"", **exif_tags):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base[name]: value for name, value in exif_tags.items()}
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=95, exif=exif, comment=comment)
    return file.getvalue()


class WebCamera(ThreadingHTTPServer):
    """Serves a new sky each time, or lets `answer(request)` write the reply instead."""

    daemon_threads = True
    USER, PASSWORD = "admin", "s3cret:word"

    def __init__(self, scheme=None, tls=None):
        super().__init__(("127.0.0.1", 0), _Request)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.scheme, self.answer, self.logins = scheme, None, []
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/snapshot.jpg"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Request(BaseHTTPRequestHandler):
    def do_GET(self):
        camera = self.server
        camera.logins.append(self.headers.get("Authorization"))
        with suppress(OSError):
            if camera.scheme and not self._is_logged_in():
                challenge = f'{camera.scheme} realm="sky", nonce="n0nce", qop="auth"'
                self.reply(b"", 401, {"WWW-Authenticate": challenge})
            elif camera.answer:
                camera.answer(self)
            else:
                self.reply(jpeg(sky(len(camera.logins)), ExposureTime=0.002))

    def reply(self, body, status=200, headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass

    def _is_logged_in(self):
        camera = self.server
        scheme, _, proof = self.headers.get("Authorization", "").partition(" ")
        if scheme != camera.scheme:
            return False
        if scheme == "Basic":
            return base64.b64decode(proof).decode() == f"{camera.USER}:{camera.PASSWORD}"
        # RFC 2617, section 3.2.2.1.
        given = parse_keqv_list(parse_http_list(proof))
        secret, request = _md5(camera.USER, "sky", camera.PASSWORD), _md5("GET", self.path)
        expected = _md5(secret, "n0nce", given["nc"], given["cnonce"], "auth", request)
        return given["response"] == expected


def _md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()
