"""A Modbus sensor written byte by byte, on a serial line or a socket, that can misbehave."""

import os
import select
import socket
import struct
import threading
import time
import tty
from contextlib import suppress


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return frame + struct.pack("<H", crc)


def words(address, layout, *values):
    """Registers from `address` on, holding `values` packed big-endian."""
    data = struct.pack(f">{layout}", *values)
    return dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), address))


def hukseflux(ghi, base=0):
    """The first registers of a Hukseflux sensor at 21.5 °C."""
    return words(base, "HHiih", 1, 5, round(ghi * 100), 0, 2150)


class _Sensor:
    """`spoil_reply` may change a reply's function and data, and `spoil_frame` the bytes sent."""

    def __init__(self, registers, functions=(3, 4), unit=1, max_registers=125):
        self.registers, self.requests = registers, []
        self.silence_s, self.replied_at, self.too_early = 0.0, 0.0, 0
        self.mend()
        self._functions, self._unit, self._max_registers = functions, unit, max_registers

    def mend(self):
        self.spoil_reply = self.spoil_frame = lambda data: data

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *error):
        self.unplug()

    def plug_in(self):
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(self._open(),), daemon=True)
        self._thread.start()

    def unplug(self):
        self._unplugged.set()
        self._thread.join()

    def _is_readable(self, source):
        while not self._unplugged.is_set():
            if select.select([source], [], [], 0.02)[0]:
                return True
        return False

    def _rtu(self, request):
        self.requests.append(request)
        if time.monotonic() - self.replied_at < self.silence_s:
            self.too_early += 1  # To a real sensor, this would be more of the last frame.
            return b""
        self.replied_at = time.monotonic()
        reply = request == with_crc(request[:6]) and self._reply(
            *struct.unpack(">BBHH", request[:6])
        )
        return self.spoil_frame(with_crc(reply)) if reply else b""

    def _tcp(self, request):
        self.requests.append(request)
        reply = self._reply(*struct.unpack(">BBHH", request[6:]))
        return (
            self.spoil_frame(request[:4] + struct.pack(">H", len(reply)) + reply) if reply else b""
        )

    def _reply(self, unit, function, address, count):
        if unit != self._unit or count > self._max_registers:
            return b""
        values = [self.registers.get(each) for each in range(address, address + count)]
        if function not in self._functions or None in values:
            return bytes([unit, function | 0x80, 2 if function in self._functions else 1])
        reply = struct.pack(f">BB{count}H", function, 2 * count, *values)
        return bytes([unit]) + self.spoil_reply(reply)


class SerialSensor(_Sensor):
    """`path` comes and goes as a link in /dev/serial/by-id does. A pty knows no parity."""

    def __init__(self, path, registers, **options):
        super().__init__(registers, **options)
        self._path = path
        self.settings = {"serial_port": str(path), "parity": "none"}

    def _open(self):
        near, far = os.openpty()
        tty.setraw(far)
        self._path.symlink_to(os.ttyname(far))
        return near, far

    def _serve(self, ends):
        while self._is_readable(ends[0]):
            for byte in self._rtu(os.read(ends[0], 8)):
                os.write(ends[0], bytes([byte]))
        self._path.unlink()
        for end in ends:
            os.close(end)


class SerialBus(SerialSensor):
    """Several sensors on one pty. `units` has each one's registers, and `delays_s` its lateness."""

    def __init__(self, path, units):
        super().__init__(path, {})
        self.units, self.delays_s = units, {}

    def _serve(self, ends):
        late = []
        while self._is_readable(ends[0]):
            request = os.read(ends[0], 8)
            self._unit, self.registers = request[0], self.units.get(request[0])
            if self.registers is not None:
                delay_s, reply = self.delays_s.get(self._unit, 0), self._rtu(request)
                late.append(threading.Timer(delay_s, os.write, (ends[0], reply)))
                late[-1].start()
        for timer in late:
            timer.cancel()
            timer.join()
        self._path.unlink()
        for end in ends:
            os.close(end)


class NetworkSensor(_Sensor):
    def __init__(self, registers, framing="tcp", **options):
        super().__init__(registers, **options)
        self._answer, self._length = (self._tcp, 12) if framing == "tcp" else (self._rtu, 8)
        self.settings = {"host": "127.0.0.1", "port": 0, "framing": framing}

    def _open(self):
        listener = socket.create_server(("127.0.0.1", self.settings["port"]))
        self.settings["port"] = listener.getsockname()[1]
        return listener

    def _serve(self, listener):
        with listener:
            while self._is_readable(listener):
                with listener.accept()[0] as client, suppress(OSError):
                    while self._is_readable(client) and (request := client.recv(self._length)):
                        client.sendall(self._answer(request))
