"""Reads registers over Modbus TCP or RTU, and rejects invalid replies."""

import logging
import os
import time

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from skyimagerd.config.pyranometer import ModbusKeys, Parity
from skyimagerd.errors import DeviceError

_QUIET_S = 1.0
# Modbus over serial line, 2.5.1.1: frames are 3.5 characters apart.
_SILENT_BITS = 3.5 * 12
# This is enough for 9600 baud. A gateway's serial speed is seldom in the configuration.
_LEAST_SILENCE_S = 0.005
_EXCEPTIONS = {
    1: "it does not know the function",
    2: "it has no such register",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to it",
    11: "the gateway got no answer from that unit",
}


class LineError(DeviceError):
    """The sensor gave no valid reply, so the line's settings may be wrong."""


class _SerialClient(ModbusSerialClient):
    """pymodbus's serial client, with a blocking read."""

    def recv(self, size: int | None) -> bytes:
        """Reads from the port, blocking until the timeout.

        pymodbus would poll the port, until a deadline that moves when the clock is set.
        """
        assert self.socket
        return self.socket.read(1) + self.socket.read(self.socket.in_waiting)


class Line:
    """A serial port or a gateway, which one thread uses for any number of sensors."""

    def __init__(self) -> None:
        self._client: ModbusTcpClient | ModbusSerialClient | None = None
        self._settings: object = None

    def client(
        self, config: ModbusKeys, baud: int, parity: Parity, stop_bits: int
    ) -> ModbusTcpClient | ModbusSerialClient:
        """The line's Modbus client.

        It stays connected for as long as the sensors want the same settings.
        """
        serial = (baud, parity, stop_bits, config.local_echo) if config.serial_port else None
        settings = (serial, config.framing, config.timeout_s)
        if self._client is None or settings != self._settings:
            self.close()
            self._client, self._settings = _client(config, baud, parity, stop_bits), settings
        return self._client

    def close(self) -> None:
        if self._client:
            self._client.close()


class Bus:
    """One sensor's use of a line. It connects when asked to read, and again after any failure."""

    def __init__(
        self, line: Line, config: ModbusKeys, baud: int, parity: Parity, stop_bits: int
    ) -> None:
        # pymodbus logs each failed request; ours are reported once, with their cause.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._line, self._config, self._serial = line, config, (baud, parity, stop_bits)
        self._numbers_replies = config.host is not None and config.framing == "tcp"
        self._quiet_until: float | None = None
        self._silence_s = 0 if self._numbers_replies else max(_SILENT_BITS / baud, _LEAST_SILENCE_S)
        self.name = str(config.serial_port or f"{config.host}:{config.port}")

    def read(self, function: int, address: int, count: int) -> list[int]:
        """Reads `count` registers. Raises DeviceError."""
        if self._quiet_until is not None:
            self._resynchronise(function, address, count)
        return self._request(function, address, count)

    def close(self) -> None:
        self._line.close()

    def _resynchronise(self, function: int, address: int, count: int) -> None:
        """Discards a late reply after a timeout.

        An RTU reply does not say which request it answers. So the line is left quiet, and the first
        reply after that is thrown away.
        """
        assert self._quiet_until is not None
        if time.monotonic() < self._quiet_until:
            raise self._silence()
        self._request(function, address, count)
        time.sleep(self._config.timeout_s / 4)
        self._quiet_until = None
        self.close()  # Closing discards any bytes that are still waiting.

    def _request(self, function: int, address: int, count: int) -> list[int]:
        client = self._line.client(self._config, *self._serial)
        if not client.connect():
            raise LineError(self._why_no_connection())
        request = client.read_holding_registers if function == 3 else client.read_input_registers
        # Keep the line silent before each request, since another program may just have used it.
        time.sleep(self._silence_s)
        try:
            reply = request(address, count=count, device_id=self._config.unit_id)
        except ModbusIOException:
            raise self._out_of_step(self._silence()) from None
        except Exception as error:  # pyserial and termios raise their own exception types.
            lost = DeviceError(f"the connection was lost ({type(error).__name__})")
            raise self._out_of_step(lost) from None
        if reply.function_code == function | 0x80:
            cause = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise DeviceError(f"the sensor refused to read register {address}: {cause}")
        # pymodbus accepts a reply with the wrong function or length, so check both.
        if reply.function_code != function or len(reply.registers) != count:
            raise self._out_of_step(DeviceError("the reply does not match the request"))
        return list(reply.registers)

    def _out_of_step(self, error: DeviceError) -> DeviceError:
        self.close()
        if not self._numbers_replies:
            self._quiet_until = time.monotonic() + _QUIET_S
        return error

    def _silence(self) -> DeviceError:
        settings = "unit_id" if self._config.host else "unit_id, baud, parity"
        return LineError(f"no valid reply; check the wiring, {settings} and model")

    def _why_no_connection(self) -> str:
        port = self._config.serial_port
        if port is None:
            return (
                "no connection; check that the sensor or its gateway has power and a network "
                "cable, and that `host` and `port` in the configuration are its own"
            )
        if not port.exists():
            return "no such serial port; is the adapter plugged in?"
        if not os.access(port, os.R_OK | os.W_OK):
            return "no permission for the serial port; the user needs the group dialout"
        return "the serial port is in use, or does not take these settings"


def _client(
    config: ModbusKeys, baud: int, parity: Parity, stop_bits: int
) -> ModbusTcpClient | ModbusSerialClient:
    if config.host is not None:
        framer = FramerType.RTU if config.framing == "rtu" else FramerType.SOCKET
        return ModbusTcpClient(
            config.host, port=config.port, framer=framer, timeout=config.timeout_s, retries=0
        )
    return _SerialClient(
        str(config.serial_port),
        baudrate=baud,
        parity=parity[0].upper(),
        stopbits=stop_bits,
        handle_local_echo=config.local_echo,
        timeout=config.timeout_s,
        retries=0,
    )
