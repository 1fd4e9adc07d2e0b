"""One request to a camera, within one deadline and a size limit, without revealing secrets."""

import ssl
import threading
from concurrent.futures import Future
from http import HTTPStatus
from urllib.parse import unquote, urljoin, urlsplit

import requests
import urllib3
from pydantic import SecretStr
from requests.auth import AuthBase, HTTPBasicAuth, HTTPDigestAuth

from skyimagerd.config.camera import CameraConfig
from skyimagerd.config.network_camera import PRESETS
from skyimagerd.devices.network.transport import Transport, fingerprint_at, fingerprints_in
from skyimagerd.errors import DeviceError, InputError
from skyimagerd.tls import why_untrusted

_MAX_REDIRECTS = 3
_CHUNK_BYTES = 65_536
_WINDING_UP_S = 0.5
_UNKNOWN = (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND, HTTPStatus.NOT_IMPLEMENTED)


class UnknownRequestError(DeviceError):
    """The camera answers, but does not know this request."""


class _HttpSession(requests.Session):
    """An HTTP session that leaves redirects to its caller."""

    def get_redirect_target(self, resp: requests.Response) -> None:
        """None, because requests would read a redirect's body with no limit."""


class SnapshotSource:
    """One address of a network camera.

    `name` is the address without its login and query, fit for messages.
    """

    def __init__(self, url: SecretStr, settings: CameraConfig) -> None:
        self._settings = settings
        self._parts = urlsplit(url.get_secret_value())
        address = self._parts._replace(netloc=self._parts.netloc.rpartition("@")[2])
        if settings.preset and address.path in ("", "/"):
            address = address._replace(path=PRESETS[settings.preset].snapshot)
        self._url = address.geturl()
        self.name = f"{address.scheme}://{address.netloc}{address.path.partition('&')[0]}"
        self._scheme: str = settings.auth
        self._worker: threading.Thread | None = None

    def fetch(self, path: str | None = None) -> bytes:
        """The snapshot, or the answer to another `path` on the camera. Raises DeviceError."""
        if self._worker and self._worker.is_alive():
            raise DeviceError(f"{self.name}: the last request has still not ended")
        url = urljoin(self._url, path) if path else self._url
        # The request runs on a thread, because a DNS lookup cannot be interrupted.
        result: Future[bytes] = Future()
        transport = Transport()
        self._worker = threading.Thread(
            target=self._work, args=(url, transport, result), name="snapshot", daemon=True
        )
        self._worker.start()
        self._worker.join(self._settings.timeout_s)
        if not result.done():
            transport.cut()
            self._worker.join(_WINDING_UP_S)
            awaited = "answer" if path else "image"
            raise DeviceError(f"{self.name}: no {awaited} within {self._settings.timeout_s:g} s")
        self._worker.join(_WINDING_UP_S)
        return result.result()

    def _work(self, url: str, transport: Transport, result: Future[bytes]) -> None:
        try:
            with _HttpSession() as session:
                # Ignore proxy settings and ~/.netrc, which are not meant for a camera.
                session.trust_env = False
                session.headers.update({"Cache-Control": "no-cache", "Accept-Encoding": "identity"})
                for scheme in ("http://", "https://"):
                    session.mount(scheme, transport)
                with self._trusted_request(session, transport, url) as response:
                    result.set_result(self._body(response, is_snapshot=url == self._url))
        except Exception as error:
            kind = type(error) if isinstance(error, DeviceError) else DeviceError
            what = "" if url == self._url else f"asked for {urlsplit(url).path.partition('&')[0]}, "
            result.set_exception(kind(f"{self.name}: {what}{_cause(error)}"))

    def _trusted_request(
        self, session: requests.Session, transport: Transport, url: str
    ) -> requests.Response:
        """Makes a request, and checks the camera's certificate.

        A camera's own certificate in `ca_file` is a pin, whatever name or dates it bears.
        """
        pinned, ca_file = self._settings.fingerprint, self._settings.ca_file
        if ca_file and not ca_file.exists():
            raise DeviceError(f"there is no camera.ca_file {ca_file}")
        transport.pin = pinned
        session.verify = False if pinned else str(ca_file) if ca_file else True
        try:
            return self._request(session, url)
        except requests.exceptions.SSLError as error:
            peer = urlsplit(str(error.request.url) if error.request else url)
            seen = fingerprint_at(str(peer.hostname), peer.port or 443, self._settings.timeout_s)
            if not (ca_file and seen in fingerprints_in(ca_file)):
                raise DeviceError(_tls_cause(error, seen, pinned)) from None
        transport.pin, session.verify = seen, False
        return self._request(session, url)

    def _request(self, session: requests.Session, url: str) -> requests.Response:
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

    def _body(self, response: requests.Response, is_snapshot: bool) -> bytes:
        status = response.status_code
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise DeviceError(f"the login was refused (HTTP {status}); check username and password")
        if status != HTTPStatus.OK and (is_snapshot or status != HTTPStatus.NO_CONTENT):
            kind = UnknownRequestError if status in _UNKNOWN else DeviceError
            raise kind(f"the camera answered HTTP {status}")
        if response.headers.get("Content-Type", "").startswith("multipart/"):
            raise DeviceError("this is a video stream; give the address of a single snapshot")
        body = bytearray()
        while chunk := response.raw.read1(_CHUNK_BYTES, decode_content=True):
            body += chunk
            if len(body) > self._settings.max_mb * 1e6:
                raise DeviceError(f"the image is over camera.max_mb, {self._settings.max_mb:g} MB")
        return bytes(body)


def _tls_cause(error: BaseException, seen: str | None, pinned: str | None) -> str:
    if seen is None or seen == pinned:
        return "TLS failed; does the camera speak https on this port, with TLS 1.2 or later?"
    if pinned:
        return f"its certificate has changed: the fingerprint is {seen}, not camera.fingerprint"
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__context__
    why = why_untrusted(cause) if cause else "camera.ca_file holds no certificate in PEM form"
    return f"{why}. Or, if the camera's own pages show the same, set camera.fingerprint: {seen}"


def _cause(error: Exception) -> str:
    """Why a request failed, without the address, which may hold a password."""
    match error:
        case DeviceError() | InputError():
            return str(error)
        case requests.Timeout() | urllib3.exceptions.TimeoutError():
            return "no image within camera.timeout_s"
        case requests.ConnectionError():
            return "no connection"
        case urllib3.exceptions.HTTPError():
            return "the connection broke before the image was whole"
    return f"the request failed ({type(error).__name__})"
