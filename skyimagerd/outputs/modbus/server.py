"""The read-only Modbus TCP server.

pymodbus' own server can neither limit nor time out connections, and answers diagnostic functions
that cannot be turned off. So the connections are handled here, and pymodbus frames the replies.
"""

import asyncio
import struct
from collections import OrderedDict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.config.outputs import ScadaConfig
from skyimagerd.outputs.listener import Listener
from skyimagerd.outputs.modbus import registers as registers
from skyimagerd.outputs.newest import Newest

MAX_CLIENTS = 256

_IDLE_TIMEOUT_S = 3600.0
_REQUEST_TIMEOUT_S = 5.0
_READ_FUNCTIONS = (3, 4)
_MAX_REGISTERS = 125
_MAX_PDU_BYTES = 253
_HEADER = struct.Struct(">HHHB")
_READ = struct.Struct(">BHH")

Writer = asyncio.StreamWriter


class ScadaServer(Listener):
    """The Modbus TCP server.

    Each request is answered from one reading, whose age is judged at that moment.
    """

    def __init__(self, config: Config, clock: Clock) -> None:
        self._config = config
        self._settings = config.scada or ScadaConfig()
        super().__init__("scada", self._settings.host, self._settings.port, Newest(config, clock))
        self._framer = FramerSocket(DecodePDU(is_server=True))
        # Whether each client has asked for anything yet; the longest idle comes first.
        self._connections: OrderedDict[Writer, bool] = OrderedDict()

    def _clients(self) -> int:
        return len(self._connections)

    @asynccontextmanager
    async def _listening(self) -> AsyncIterator[None]:
        host, port = self._settings.host, self._settings.port
        server = await asyncio.start_server(self._serve, host, port, backlog=MAX_CLIENTS)
        try:
            yield
        finally:
            server.close()
            for writer in self._connections:
                writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: Writer) -> None:
        self._make_room()
        self._connections[writer] = False
        try:
            # Python 3.11 logs a traceback for a handler that ends by being cancelled.
            with suppress(OSError, EOFError, asyncio.CancelledError):
                while await self._exchange(reader, writer) and writer in self._connections:
                    self._connections[writer] = True
                    self._connections.move_to_end(writer)
                    await asyncio.sleep(0)  # A flood of requests must not starve the others.
        finally:
            self._connections.pop(writer, None)
            writer.transport.abort()

    def _make_room(self) -> None:
        """Closes one connection. Silent clients go first, unless they may just have arrived."""
        if len(self._connections) >= MAX_CLIENTS:
            silent = [writer for writer, has_asked in self._connections.items() if not has_asked]
            oldest = silent[0] if len(silent) > MAX_CLIENTS // 4 else next(iter(self._connections))
            del self._connections[oldest]
            oldest.transport.abort()

    async def _exchange(self, reader: asyncio.StreamReader, writer: Writer) -> bool:
        """Answers one request. False if the bytes are not Modbus TCP."""
        async with asyncio.timeout(_IDLE_TIMEOUT_S):
            header = await reader.readexactly(1)
        async with asyncio.timeout(_REQUEST_TIMEOUT_S):
            header += await reader.readexactly(_HEADER.size - 1)
            transaction, protocol, length, unit_id = _HEADER.unpack(header)
            if protocol != 0 or not 1 <= length - 1 <= _MAX_PDU_BYTES:
                return False
            request = await reader.readexactly(length - 1)
            answer = self._answer(unit_id, request)
            if isinstance(answer, ExcCodes):
                reply = bytes([request[0] | 0x80, answer])
            else:
                reply = bytes([request[0], len(answer)]) + answer
            writer.write(self._framer.encode(reply, unit_id, transaction))
            await writer.drain()
        return True

    def _answer(self, unit_id: int, request: bytes) -> bytes | ExcCodes:
        if self._settings.unit_id not in (None, unit_id):
            return ExcCodes.GATEWAY_NO_RESPONSE
        if request[0] not in _READ_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        if len(request) != _READ.size:
            return ExcCodes.ILLEGAL_VALUE
        _, address, count = _READ.unpack(request)
        if not 1 <= count <= _MAX_REGISTERS:
            return ExcCodes.ILLEGAL_VALUE
        newest = self._newest.snapshot()
        if address >= registers.SUNSPEC_BASE:
            block = registers.sunspec_block(self._config, newest.fresh or {})
            first = address - registers.SUNSPEC_BASE
        else:
            block = registers.station_block(self._config, newest, self._newest.health())
            first = address - registers.STATION_BASE
        values = block[2 * first : 2 * (first + count)]
        return values if len(values) == 2 * count else ExcCodes.ILLEGAL_ADDRESS
