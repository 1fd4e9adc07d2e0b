"""Connections for requests that another thread can cut, and that can pin a certificate."""

import hashlib
import io
import socket
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any

import requests
from requests.adapters import HTTPAdapter


class Transport(HTTPAdapter):
    """An HTTP adapter whose connections another thread can cut.

    With `pin`, the SHA-256 of a certificate in hex, that certificate alone is accepted.
    """

    def __init__(self) -> None:
        super().__init__()
        self.pin: str | None = None
        self._sockets: list[socket.socket] = []
        self._is_cut = False

    def cut(self) -> None:
        """Closes all connections, which ends a request even if its data are still trickling in."""
        self._is_cut = True
        for each in list(self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        super().close()
        for each in self._sockets:
            each.close()

    def get_connection_with_tls_context(self, *arguments: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **options)
        watch, usual = self._watch, type(pool).ConnectionCls

        class Watched(usual):  # type: ignore[misc, valid-type]
            def _new_conn(self) -> socket.socket:
                return watch(super()._new_conn())

        pool.ConnectionCls, pool.assert_fingerprint = Watched, self.pin
        return pool

    def build_response(self, req: Any, resp: Any) -> requests.Response:
        response = super().build_response(req, resp)
        if response.status_code == requests.codes.unauthorized:
            response.close()
            # Drop the body, which the digest login would otherwise read with no limit.
            response.raw = io.BytesIO()
        return response

    def _watch(self, opened: socket.socket) -> socket.socket:
        # Keep a duplicate, because TLS takes over the original socket.
        self._sockets.append(opened.dup())
        if self._is_cut:
            self.cut()
        return opened


def fingerprint_at(host: str, port: int, timeout_s: float) -> str | None:
    """The SHA-256 fingerprint of a server's certificate, which is not verified.

    Nothing is sent but the handshake.
    """
    with suppress(OSError, ValueError):
        return _fingerprint(ssl.get_server_certificate((host, port), timeout=timeout_s))
    return None


def fingerprints_in(file: Path) -> set[str]:
    """The SHA-256 fingerprints of the certificates in a PEM file."""
    with suppress(OSError, ValueError):
        _, *blocks = file.read_text("latin-1").split(ssl.PEM_HEADER)
        bodies = (block.partition(ssl.PEM_FOOTER)[0] for block in blocks)
        return {_fingerprint(f"{ssl.PEM_HEADER}{body}{ssl.PEM_FOOTER}") for body in bodies}
    return set()


def _fingerprint(pem: str) -> str:
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem)).hexdigest()
