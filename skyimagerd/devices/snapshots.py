"""Downloads one snapshot, within a deadline and a size limit, without revealing secrets."""

import threading
import time
from concurrent.futures import Future
from http import HTTPStatus
from urllib.parse import unquote, urljoin, urlsplit

import requests
import urllib3
from pydantic import SecretStr
from requests.auth import AuthBase, HTTPBasicAuth, HTTPDigestAuth

from skyimagerd.config.camera import CameraConfig
from skyimagerd.errors import DeviceError, InputError

_MAX_REDIRECTS = 3
_CHUNK_BYTES = 65_536


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """None, because requests would read a redirect's body with no limit."""


class SnapshotSource:
    """`name` is the address without its login and query, fit for messages."""

    def __init__(self, url: SecretStr, settings: CameraConfig) -> None:
        self._settings = settings
        self._parts = urlsplit(url.get_secret_value())
        address = self._parts._replace(netloc=self._parts.netloc.rpartition("@")[2])
        self._url = address.geturl()
        self.name = f"{address.scheme}://{address.netloc}{address.path.partition('&')[0]}"
        self._scheme: str = settings.auth
        self._worker: threading.Thread | None = None

    def fetch(self) -> bytes:
        """Raises DeviceError."""
        if self._worker and self._worker.is_alive():
            raise DeviceError(f"{self.name}: the last request has still not ended")
        # requests limits each read, but not name look-up or a reply that trickles in.
        result: Future[bytes] = Future()
        self._worker = threading.Thread(
            target=self._work, args=(result,), name="snapshot", daemon=True
        )
        self._worker.start()
        self._worker.join(self._settings.timeout_s)
        if not result.done():
            raise DeviceError(f"{self.name}: no image within {self._settings.timeout_s:g} s")
        return result.result()

    def _work(self, result: Future[bytes]) -> None:
        deadline = time.monotonic() + self._settings.timeout_s
        try:
            with _Session() as session, self._request(session) as response:
                result.set_result(self._body(response, deadline))
        except Exception as error:
            result.set_exception(DeviceError(f"{self.name}: {_cause(error)}"))

    def _request(self, session: requests.Session) -> requests.Response:
        session.trust_env = False  # Neither a proxy nor ~/.netrc is meant for a camera.
        session.verify = str(self._settings.ca_file) if self._settings.ca_file else True
        session.headers.update({"Cache-Control": "no-cache", "Accept-Encoding": "identity"})
        url = self._url
        for _ in range(_MAX_REDIRECTS + 1):
            response = self._get_with_login(session, url)
            if not response.is_redirect:
                return response
            response.close()
            url = urljoin(url, response.headers["Location"])
            target = urlsplit(url)
            is_as_safe = target.scheme in (self._parts.scheme, "https")
            if target.hostname != self._parts.hostname or not is_as_safe:
                raise DeviceError("it redirects to another host, or away from https")
        raise DeviceError("it redirects too often")

    def _get_with_login(self, session: requests.Session, url: str) -> requests.Response:
        def get() -> requests.Response:
            timeout = self._settings.timeout_s
            return session.get(url, auth=self._login(), timeout=timeout, stream=True)

        response = get()
        if response.status_code == HTTPStatus.UNAUTHORIZED and self._settings.auth == "auto":
            offered = response.headers.get("WWW-Authenticate", "").lower()
            scheme = "digest" if "digest" in offered else "basic"
            if scheme != self._scheme:
                response.close()
                self._scheme = scheme
                return get()
        return response

    def _login(self) -> AuthBase | None:
        username = self._settings.username or unquote(self._parts.username or "")
        if not username or self._scheme == "auto":
            return None
        password = self._settings.read_password() or unquote(self._parts.password or "")
        if self._scheme == "digest":
            return HTTPDigestAuth(username, password)
        return HTTPBasicAuth(username.encode(), password.encode())

    def _body(self, response: requests.Response, deadline: float) -> bytes:
        status = response.status_code
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise DeviceError(f"the login was refused (HTTP {status}); check username and password")
        if status != HTTPStatus.OK:
            raise DeviceError(f"the camera answered HTTP {status}")
        if response.headers.get("Content-Type", "").startswith("multipart/"):
            raise DeviceError("this is a video stream; give the address of a single snapshot")
        body = bytearray()
        while chunk := response.raw.read1(_CHUNK_BYTES, decode_content=True):
            body += chunk
            if len(body) > self._settings.max_mb * 1e6:
                raise DeviceError(f"the image is over camera.max_mb, {self._settings.max_mb:g} MB")
            if time.monotonic() > deadline:
                raise requests.Timeout
        return bytes(body)


def _cause(error: Exception) -> str:
    """In our own words, since those of requests repeat the whole address."""
    match error:
        case DeviceError() | InputError():
            return str(error)
        case requests.exceptions.SSLError():
            return "TLS failed; for a self-signed camera, give its certificate as camera.ca_file"
        case requests.Timeout() | urllib3.exceptions.TimeoutError():
            return "no image within camera.timeout_s"
        case requests.ConnectionError():
            return "no connection"
        case urllib3.exceptions.HTTPError():
            return "the connection broke before the image was whole"
    return f"the request failed ({type(error).__name__})"
