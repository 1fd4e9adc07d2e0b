"""The dashboard's server: who may connect, and for how long."""

import asyncio
import base64
import hmac
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.config.outputs import WebConfig
from skyimagerd.forecast.cloud_map import CloudMap
from skyimagerd.outputs.listener import Listener
from skyimagerd.outputs.newest import Newest
from skyimagerd.outputs.web.routes import Routes, refusal
from skyimagerd.outputs.web.sky import SkyPicture
from skyimagerd.records import Lens, Observation
from skyimagerd.storage.store.history import History

log = structlog.get_logger()

MAX_CLIENTS = 128

_KEEPALIVE_S = 60.0
_WRONG_PASSWORD_PAUSE_S = 0.5
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
# This silences aiohttp, which logs each malformed request with its headers and password.
_UNHEARD = logging.Logger("aiohttp", logging.CRITICAL)


class Dashboard(Listener):
    """The page, the JSON API, /healthz and /metrics. Nothing can be changed through it."""

    def __init__(self, config: Config, history: History, clock: Clock) -> None:
        self._config = config
        self._settings = config.web or WebConfig()
        super().__init__("web", self._settings.host, self._settings.port, Newest(config, clock))
        self._routes = Routes(config, history, clock, self._newest)
        self._password: str | None = None
        self._server: web.Server | None = None
        self._answering: set[web.RequestHandler] = set()

    def show(
        self, observation: Observation, lens: Lens | None, cloud_map: CloudMap | None = None
    ) -> None:
        """Makes this the latest sky picture. A cloud map of another time is not drawn on it."""
        if observation.detail is not None:
            clouds = cloud_map if cloud_map and cloud_map.time == observation.time else None
            is_raw = observation.kind == "raw"
            self._routes.sky = SkyPicture(
                self._config, observation.time, observation.detail, is_raw, lens, clouds
            )

    def stop(self) -> None:
        super().stop()
        self._routes.close()

    def _clients(self) -> int:
        return len(self._server.connections) if self._server else 0

    @asynccontextmanager
    async def _listening(self) -> AsyncIterator[None]:
        self._password = self._settings.read_password()
        app = web.Application(middlewares=[self._guard])
        app.add_routes(self._routes.table())
        app.on_response_prepare.append(_add_headers)
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=_UNHEARD,
            keepalive_timeout=_KEEPALIVE_S,
            shutdown_timeout=0.2,
            handler_cancellation=True,
        )
        await runner.setup()
        try:
            self._server = runner.server
            host, port = self._settings.host, self._settings.port
            listening = await asyncio.get_running_loop().create_server(self._accept, host, port)
            try:
                yield
            finally:
                listening.close()
        finally:
            await runner.cleanup()

    def _accept(self) -> web.RequestHandler:
        """Accepts connections.

        Idle ones are closed first, so that they cannot use up file descriptors.
        """
        assert self._server is not None
        connected = [handler for handler in self._server.connections if handler.transport]
        connected.sort(key=lambda handler: handler in self._answering)
        for handler in connected[: max(len(connected) + 1 - MAX_CLIENTS, 0)]:
            handler.force_close()
        return self._server()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path != "/healthz":
            await self._check_password(request.headers.get("Authorization"))
        self._answering.add(request.protocol)
        try:
            return await handler(request)
        except (web.HTTPException, ConnectionError):
            raise
        except Exception:
            log.exception("the dashboard failed to answer", path=request.path)
            raise refusal(web.HTTPInternalServerError, "see the daemon's log") from None
        finally:
            self._answering.discard(request.protocol)

    async def _check_password(self, authorization: str | None) -> None:
        """HTTP basic authentication, with any user name."""
        if self._password is None:
            return
        if authorization is not None:
            if hmac.compare_digest(_password_in(authorization), self._password.encode()):
                return
            await asyncio.sleep(_WRONG_PASSWORD_PAUSE_S)
        challenge = {"WWW-Authenticate": 'Basic realm="skyimagerd", charset="UTF-8"'}
        raise refusal(web.HTTPUnauthorized, "a password is needed", headers=challenge)


def _password_in(authorization: str) -> bytes:
    scheme, _, encoded = authorization.partition(" ")
    try:
        return base64.b64decode(encoded).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


async def _add_headers(request: Any, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
