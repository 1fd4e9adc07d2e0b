"""A Hukseflux SR20-D2 behind a Modbus TCP gateway, with faults that can be switched on.

It writes its frames itself, because no Modbus library will send a broken one.
"""

import contextlib
import socket
import socketserver
import struct
import threading
from collections.abc import Callable
from typing import Any, Literal

from skyimagerd.clock import Clock
from skyimagerd.simulation.sensor import moment_random

Fault = Literal["silent", "garbled", "refusing", "stuck", "covered"]

_UNIT_ID = 1
_MAX_REGISTERS = 5
_MAP_REGISTERS = 100
_NIGHT_OFFSET = -2.0
_IDLE_S = 600
_HEADER = struct.Struct(">HHHB")
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _DEVICE_FAILURE = 1, 2, 4


def measured(ghi: float, unix_time: float) -> float:
    """What a good thermopile reads: the truth with noise and a thermal offset, in W/m²."""
    relative, absolute = moment_random(0, unix_time).standard_normal(2)
    return float(ghi * (1 + 0.003 * relative) + 0.3 * absolute + _NIGHT_OFFSET / (1 + ghi / 50))


class SimulatedPyranometer:
    """Serves `ghi(clock.now())` on loopback; port 0 takes a free one. `fault` and `gain` are live.

    A silent sensor does not answer, a garbled one cuts its reply short and a refusing one answers
    with an exception. A stuck one repeats its last value, and a covered one sees no light.
    """

    def __init__(self, ghi: Callable[[float], float], clock: Clock, port: int = 0) -> None:
        self.fault: Fault | None = None
        self.gain = 1.0
        self.port = port
        self._ghi, self._clock = ghi, clock
        self._last = 0.0
        self._server: socketserver.ThreadingTCPServer | None = None
        self._clients: set[socket.socket] = set()

    def start(self) -> None:
        serve = self._serve

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                serve(self.request)

        class Server(socketserver.ThreadingTCPServer):
            allow_reuse_address = True
            daemon_threads = True

        self._server = Server(("127.0.0.1", self.port), Handler)
        self.port = self._server.server_address[1]
        threading.Thread(
            target=self._server.serve_forever,
            args=(0.1,),
            name="simulated-pyranometer",
            daemon=True,
        ).start()

    def stop(self) -> None:
        """Drops every connection. It can be started again on the same port."""
        if self._server is None:
            return
        self._server.shutdown()
        self._server.server_close()
        self._server = None
        for client in self._clients.copy():
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def settings(self) -> dict[str, Any]:
        """The `pyranometer` section that reads this sensor, once it has started."""
        return {
            "model": "hukseflux-sr20",
            "host": "127.0.0.1",
            "port": self.port,
            "unit_id": _UNIT_ID,
        }

    def _serve(self, client: socket.socket) -> None:
        client.settimeout(_IDLE_S)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients.add(client)
        with contextlib.suppress(OSError, struct.error), client.makefile("rb") as stream:
            while True:
                transaction, _, length, unit = _HEADER.unpack(stream.read(_HEADER.size))
                request = stream.read(max(length - 1, 0))
                if unit == _UNIT_ID and (reply := self._answer(request)):
                    client.sendall(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        self._clients.discard(client)

    def _answer(self, request: bytes) -> bytes | None:
        if self.fault == "silent" or not request:
            return None
        if request[0] not in (3, 4):
            return bytes([request[0] | 0x80, _ILLEGAL_FUNCTION])
        function, address, count = struct.unpack(">BHH", request)
        # The real sensor does not answer a request for too many registers.
        if count > _MAX_REGISTERS:
            return None
        if self.fault == "refusing":
            return bytes([function | 0x80, _DEVICE_FAILURE])
        if address + count > _MAP_REGISTERS:
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        data = self._registers()[2 * address : 2 * (address + count)]
        if self.fault == "garbled":
            data = data[:-2]
        return bytes([function, len(data)]) + data

    def _registers(self) -> bytes:
        now = self._clock.now()
        if self.fault != "stuck":
            self._last = measured(
                0.0 if self.fault == "covered" else self.gain * self._ghi(now), now
            )
        hundredths, temperature = round(self._last * 100), round(1500 + self._last)
        head = struct.pack(
            ">HHiihHHH", _UNIT_ID, 5, hundredths, hundredths, temperature, 0, 100, 100
        )
        return head.ljust(2 * _MAP_REGISTERS, b"\0")
