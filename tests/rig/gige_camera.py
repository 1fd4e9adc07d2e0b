"""Aravis' fake GigE Vision camera, with our description and our pixels."""

import ctypes
import tempfile
from ctypes import c_double, c_uint32, c_void_p
from typing import NamedTuple

import numpy as np

from tests.rig.description import PIXEL_FORMATS, REGISTERS, describe

SERIAL = "USI1"

# As a camera leaves the factory, with all that a driver has to switch off.
_POWER_UP = {
    "ExposureAuto": 2,
    "GainAuto": 2,
    "BalanceWhiteAuto": 2,
    "BalancePercent": 140,
    "Gain": 6,
    "DefectMaskColumnEnable": 1,
    "GevSCPSPacketSize": 8228,
    "StreamBytesPerSecond": 115_000_000,
    "ReportedExposurePercent": 100,
    "OffsetX": 8,
    "OffsetY": 8,
}
_FILL = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_uint32, c_uint32, c_uint32)


class Shot(NamedTuple):
    exposure_us: int
    x: int
    y: int
    width: int
    height: int


def pattern(side, exposure_us):
    """A GRBG mosaic of 12 bits in which both place and exposure show."""
    rows, columns = np.ogrid[:side, :side]
    colour = np.array([[1.0, 0.6], [1.5, 1.0]])[rows % 2, columns % 2]
    light = colour * (0.02 + 0.01 * np.sin(columns / 9) * np.cos(rows / 7))
    return np.minimum(40 + light * exposure_us + (rows + columns) % 5, 4095).astype(np.uint16)


class GigeCamera:
    def __init__(self, interface, side, old_names=True, formats=tuple(PIXEL_FORMATS)):
        self._side, self._frames, self._shots = side, {}, []
        self._loss, self._doomed = 0.0, None
        self._aravis = aravis = ctypes.CDLL("libaravis-0.8.so.0")
        aravis.arv_gv_fake_camera_new_full.restype = c_void_p
        aravis.arv_gv_fake_camera_get_fake_camera.restype = c_void_p
        aravis.arv_buffer_get_data.restype = c_void_p
        with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
            file.write(describe(side, old_names, formats))
            file.flush()
            names = (text.encode() for text in (interface, SERIAL, file.name))
            self._server = c_void_p(aravis.arv_gv_fake_camera_new_full(*names))
        assert aravis.arv_gv_fake_camera_is_running(self._server)
        self._camera = c_void_p(aravis.arv_gv_fake_camera_get_fake_camera(self._server))
        self._callback = _FILL(self._fill)
        aravis.arv_fake_camera_set_fill_pattern(self._camera, self._callback, None)
        self.write(**_POWER_UP, Width=32, Height=32, PixelFormat=PIXEL_FORMATS[formats[0]])

    def show(self, frames):
        """Serves these whole-sensor frames, by exposure, instead of the pattern."""
        self._frames = frames

    def shots(self):
        return self._shots

    def lose_packets(self, share):
        self._loss = share

    def lose_frame(self, after):
        """Of the frame that follows `after` more, no packet arrives."""
        self._doomed = len(self._shots) + after

    def write(self, **registers):
        for name, value in registers.items():
            self._aravis.arv_fake_camera_write_register(self._camera, REGISTERS[name], value)

    def read(self, name):
        value = c_uint32()
        address = REGISTERS[name]
        self._aravis.arv_fake_camera_read_register(self._camera, address, ctypes.byref(value))
        return value.value

    def _fill(self, buffer, _, exposure_us, gain, pixel_format):
        loss = c_double(1.0 if len(self._shots) == self._doomed else self._loss)
        ctypes.CDLL("libgobject-2.0.so.0").g_object_set(
            self._server, b"gvsp-lost-ratio", loss, None
        )
        shot = Shot(exposure_us, *map(self.read, ("OffsetX", "OffsetY", "Width", "Height")))
        self._shots.append(shot)
        whole = self._frames.get(exposure_us)
        if whole is None:
            whole = pattern(self._side, exposure_us)
        counts = whole[shot.y : shot.y + shot.height, shot.x : shot.x + shot.width]
        payload = _on_the_wire(counts, pixel_format)
        memory = self._aravis.arv_buffer_get_data(c_void_p(buffer), None)
        ctypes.memmove(memory, payload, len(payload))


def _on_the_wire(counts, pixel_format):
    if pixel_format == PIXEL_FORMATS["BayerGR12"]:
        return counts.astype("<u2").tobytes()
    if pixel_format == PIXEL_FORMATS["BayerGR8"]:
        return (counts >> 4).astype(np.uint8).tobytes()
    first, second = counts.reshape(-1, 2).T
    if pixel_format == PIXEL_FORMATS["BayerGR12Packed"]:
        triples = first >> 4, (first & 15) | (second & 15) << 4, second >> 4
    else:
        triples = first & 255, first >> 8 | (second & 15) << 4, second >> 4
    return np.stack(triples, axis=1).astype(np.uint8).tobytes()
