"""The camera's end of GigE Vision: discovery, control with a heartbeat, and a stream that resends.

Aravis' own fake camera cannot resend, so it says nothing of how a producer bears lost packets.
"""

import io
import random
import socket
import struct
import threading
import time
import zipfile

_PORT = 3956
_DISCOVERY, _RESEND, _READ, _WRITE, _READ_MEMORY, _WRITE_MEMORY = 2, 0x40, 0x80, 0x82, 0x84, 0x86
_ACCESS_DENIED = 0x8006
_LEADER, _TRAILER, _PAYLOAD = 1, 2, 3
_HEADERS = 20 + 8 + 8  # IP, UDP and the stream's own.
_XML = 0x70000000

CAPABILITIES, HEARTBEAT_MS, PRIVILEGE = 0x934, 0x938, 0xA00
_CHANNELS, _HOST_PORT, PACKET_SIZE, _HOST = 0x904, 0xD00, 0xD04, 0xD18
CAN_WRITE_MEMORY, CAN_RESEND = 2, 4


class GigeDevice:
    """Subclasses act in `written`, and call `send_frame`. `memory` holds words by address."""

    def __init__(self, address, serial, description):
        self.memory = {_CHANNELS: 1, CAPABILITIES: CAN_WRITE_MEMORY | CAN_RESEND}
        self.memory |= {0: 0x10002, 4: 0x80000001, HEARTBEAT_MS: 300_000, PACKET_SIZE: 8228}
        self.store(0x0C, socket.inet_aton(address))  # Serves as the end of a MAC address.
        self.store(0x24, socket.inet_aton(address))
        self.store(0x34, socket.inet_aton("255.255.255.0"))
        for place, text in ((0x48, "Test"), (0x68, "Rig"), (0xD8, serial)):
            self.store(place, text.encode())
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("rig.xml", description)
        self.store(0x200, f"Local:rig.zip;{_XML:x};{len(file.getvalue()):x}".encode())
        self.store(_XML, file.getvalue())
        self.stream_loss = self.control_loss = 0.0
        self.counts = {"sent": 0, "dropped": 0, "resent": 0}
        self._random = random.Random(1)
        self._controller, self._heard = None, 0.0
        self._block, self._packets = 0, []
        self._control = socket.socket(type=socket.SOCK_DGRAM)
        self._control.bind(("", _PORT))
        self._stream = socket.socket(type=socket.SOCK_DGRAM)
        self._stream.bind((address, 0))
        threading.Thread(target=self._serve, daemon=True).start()

    def written(self, address):
        """Called after each write has been answered."""

    def store(self, address, data):
        words = struct.iter_unpack(">I", data + bytes(-len(data) % 4))
        self.memory.update((address + 4 * index, word) for index, (word,) in enumerate(words))

    def load(self, address, size):
        words = (self.memory.get(place, 0) for place in range(address, address + size, 4))
        return b"".join(word.to_bytes(4) for word in words)

    def send_frame(self, payload, pixel_format, width, height, x, y, leader_early_s=0):
        self._block = self._block % 0xFFFF + 1
        size = (self.memory[PACKET_SIZE] & 0xFFFF) - _HEADERS
        leader = struct.pack(
            ">HHQ5I2H", 0, 1, time.time_ns(), pixel_format, width, height, x, y, 0, 0
        )
        bodies = [
            (_LEADER, leader),
            *((_PAYLOAD, payload[start : start + size]) for start in range(0, len(payload), size)),
            (_TRAILER, struct.pack(">HHI", 0, 1, height)),
        ]
        self._packets = [
            struct.pack(">HHI", 0, self._block, kind << 24 | number) + body
            for number, (kind, body) in enumerate(bodies)
        ]
        if leader_early_s:
            packets, self._packets = self._packets, self._packets[:1]
            self._send(self._packets)
            threading.Timer(leader_early_s, self._send_rest, [packets]).start()
        else:
            self._send(self._packets)

    def _send_rest(self, packets):
        self._packets = packets
        self._send(packets[1:])

    def _send(self, packets):
        host = socket.inet_ntoa(self.load(_HOST, 4)), self.memory.get(_HOST_PORT, 0) & 0xFFFF
        for packet in packets:
            if not self._is_lost(self.stream_loss):
                self._stream.sendto(packet, host)

    def _is_lost(self, share):
        is_lost = self._random.random() < share
        self.counts["dropped" if is_lost else "sent"] += 1
        return is_lost

    def _serve(self):
        while True:
            packet, sender = self._control.recvfrom(2048)
            try:
                if not self._is_lost(self.control_loss):
                    self._answer(packet, sender)
            except OSError:
                continue  # The cable is out.

    def _answer(self, packet, sender):
        _, _, command, _, request = struct.unpack_from(">BBHHH", packet)
        body, status, reply, address = packet[8:], 0, b"", None
        if time.monotonic() - self._heard > self.memory[HEARTBEAT_MS] / 1000:
            self._controller, self.memory[PRIVILEGE] = None, 0
        if command == _RESEND:
            return self._resend(*struct.unpack_from(">HHII", body)[1:])
        if command == _DISCOVERY:
            reply = self.load(0, 0xF8)
        elif command == _READ:
            reply = self.load(int.from_bytes(body[:4]), 4)
        elif command == _READ_MEMORY:
            reply = body[:4] + self.load(int.from_bytes(body[:4]), int.from_bytes(body[6:8]))
        elif self._controller not in (None, sender) or (
            self._controller is None and int.from_bytes(body[:4]) != PRIVILEGE
        ):
            status, reply = _ACCESS_DENIED, bytes(4)
        elif command in (_WRITE, _WRITE_MEMORY):
            address, reply = int.from_bytes(body[:4]), (1).to_bytes(4)
            self.store(address, body[4:])
            self._controller = sender if self.memory.get(PRIVILEGE) else None
        if sender == self._controller:
            self._heard = time.monotonic()
        if not (self.is_unanswered(address) or self._is_lost(self.control_loss)):
            header = struct.pack(">4H", status, command + 1, len(reply), request)
            self._control.sendto(header + reply, sender)
        return None if address is None else self.written(address)

    def is_unanswered(self, written_address):
        return False

    def _resend(self, block, first, last):
        if block == self._block:
            packets = self._packets[first & 0xFFFFFF : (last & 0xFFFFFF) + 1]
            self.counts["resent"] += len(packets)
            self._send(packets)
