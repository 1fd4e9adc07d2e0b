"""An emulated GigE Vision camera, with our description and our pixels."""

import threading
import time
from typing import NamedTuple

import numpy as np

from tests.rig.description import PIXEL_FORMATS, REGISTERS, describe
from tests.rig.gige_vision import CAN_RESEND, CAPABILITIES, GigeDevice

SERIAL = "USI1"

# All that a driver has to switch off: how a camera leaves the factory, and how a viewer left it.
_FACTORY = {
    "ExposureAuto": 2,
    "GainAuto": 2,
    "BalanceWhiteAuto": 2,
    "BalancePercent": 140,
    "Gain": 6,
    "DefectMaskColumnEnable": 1,
    "GevSCPSPacketSize": 8228,
    "StreamBytesPerSecond": 115_000_000,
    "TriggerMode": 0,
    "VendorsOwnFilter": 0,
    "AcquisitionFrameRateEnable": 0,
    "FrameRateMilli": 24_000,
    "TriggerArmed": 1,
}
_UNITY = {"hikrobot": 1024, "imaging-source": 64}
_MAKERS_FACTORY = {
    "basler": {"DefectPixelCorrectionMode": 1},
    "hikrobot": {"BalanceRed": 1530, "BalanceGreen": 1024, "BalanceBlue": 1950},
    "imaging-source": {"BalanceRed": 90, "BalanceGreen": 70, "BalanceBlue": 120}
    | {"OffsetAutoCenter": 1},
}
_LEFT_BEHIND = {"StreamHoldEnable": 1, "VendorsOwnFilter": 1, "OffsetX": 8, "OffsetY": 8}
# As Point Grey's cameras are after their trigger is switched on.
_DEAF_S = 0.9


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


class GigeCamera(GigeDevice):
    """`steps` are those of the region's offset and size. `description` replaces the camera's."""

    def __init__(
        self,
        address,
        side,
        old_names=True,
        formats=("BayerGR8", "BayerGR12", "BayerGR12Packed", "BayerGR12p"),
        steps=(1, 1),
        serial=SERIAL,
        description=None,
        maker=None,
    ):
        self._maker, self._factory = maker, _FACTORY | _MAKERS_FACTORY.get(maker, {})
        self._pending_exposures, self._gamma, self._roll = [], 1.0, (0, 0)
        self._longest_us, self._is_leader_early = None, False
        self._loses_first_frame = self._is_first_frame = False
        if maker == "lucid":
            self.apply_exposures_late(1)
        self._side, self._frames, self._shots = side, {}, []
        self._doomed, self._unanswered, self._armed = (), (), 0.0
        self._noise = None
        description = description or describe(side, old_names, formats, steps, maker)
        super().__init__(address, serial, description)
        self.write(**self._factory | _LEFT_BEHIND, ReportedExposurePercent=100)
        self.write(Width=32, Height=32, PixelFormat=PIXEL_FORMATS[formats[0]])

    def show(self, frames):
        """Serves these whole-sensor frames, by exposure, instead of the pattern."""
        self._frames = frames

    def add_noise(self):
        """Flips last bits, since the daemon takes a picture that repeats exactly for frozen."""
        self._noise = np.random.default_rng(1).integers(0, 2, 2 * [self._side + 97], np.uint16)

    def apply_exposures_late(self, frames):
        self._pending_exposures = frames * [5000]

    def distort(self, gamma=1.0, roll=(0, 0), longest_us=None):
        """Faults that no feature shows: a tone curve, a shifted mosaic, a limit on the exposure."""
        self._gamma, self._roll, self._longest_us = gamma, roll, longest_us

    def send_leaders_early(self):
        """As the exposure begins, and not with the pixels."""
        self._is_leader_early = True

    def lose_first_frames(self):
        """Of each stream, as Aravis 0.8.26 may over USB."""
        self._loses_first_frame = True

    def shots(self):
        return self._shots

    def packets(self):
        return self.counts

    def lose_packets(self, share, control=False):
        """Of the stream, and with `control` of the commands and their answers too."""
        self.stream_loss, self.control_loss = share, share * control

    def lose_frame(self, after, times=1):
        """Of the `times` frames that follow `after` more, no packet arrives."""
        self._doomed = range(len(self._shots) + after, len(self._shots) + after + times)

    def lose_answer_to_trigger(self, times):
        """The computer then sends its next trigger again, and the camera obeys each."""
        self._unanswered = range(len(self._shots), len(self._shots) + times)

    def never_resend(self):
        self.memory[CAPABILITIES] &= ~CAN_RESEND

    def write(self, **registers):
        self.memory.update({REGISTERS[name]: value for name, value in registers.items()})

    def read(self, name):
        return self.memory.get(REGISTERS[name], 0)

    def is_unanswered(self, written_address):
        return (
            written_address == REGISTERS["TriggerSoftware"] and len(self._shots) in self._unanswered
        )

    def written(self, address):
        if address == REGISTERS["UserSetLoad"]:
            self.write(**self._factory)
        elif address == REGISTERS["Acquisition"]:
            self._is_first_frame = True
        elif address == REGISTERS["Exposure"]:
            extra_us = 12 if self._maker == "basler" else 0
            self.write(EffectiveExposure=self.read("Exposure") + extra_us)
        elif address == REGISTERS["TriggerMode"]:
            self._armed = time.monotonic() + _DEAF_S
        elif address == REGISTERS["TriggerSoftware"] and time.monotonic() > self._armed:
            switches = ("Acquisition", "TriggerMode", "TriggerSource", "TriggerArmed")
            is_ready = all(map(self.read, switches))
            if is_ready and not self.read("StreamHoldEnable"):
                self._expose()
        self.write(UserSetLoad=0, TriggerSoftware=0)

    def _expose(self):
        self._pending_exposures.append(self.read("EffectiveExposure"))
        exposure_us = min(self._pending_exposures.pop(0), self._longest_us or 10**9)
        shot = Shot(exposure_us, *map(self.read, ("OffsetX", "OffsetY", "Width", "Height")))
        self._shots.append(shot)
        is_lost = self._loses_first_frame and self._is_first_frame
        self._is_first_frame = False
        if is_lost or len(self._shots) - 1 in self._doomed:
            return
        if self._maker == "lucid":
            self.write(TriggerArmed=0)
            threading.Timer(0.05, self.write, kwargs={"TriggerArmed": 1}).start()
        whole = self._frames.get(shot.exposure_us)
        whole = self._processed(pattern(self._side, shot.exposure_us) if whole is None else whole)
        counts = whole[shot.y : shot.y + shot.height, shot.x : shot.x + shot.width]
        if self._noise is not None:
            shift = len(self._shots) % 97
            counts = counts ^ self._noise[shift : shift + shot.height, shift : shift + shot.width]
        pixel_format = self.read("PixelFormat")
        payload = _on_the_wire(counts >> self.read("VendorsOwnFilter"), pixel_format)
        early_s = self._is_leader_early * exposure_us / 1e6
        self.send_frame(payload, pixel_format, shot.width, shot.height, shot.x, shot.y, early_s)

    def _processed(self, counts):
        """What the camera's own electronics make of the sensor's counts."""
        if self._maker in _UNITY:
            names = ("BalanceGreen", "BalanceRed", "BalanceBlue", "BalanceGreen")
            gains = np.reshape([*map(self.read, names)], (2, 2)) / _UNITY[self._maker]
            counts = np.minimum(counts * np.tile(gains, 2 * [self._side // 2]), 4095)
        if self.read("DefectPixelCorrectionMode"):
            beside = [np.roll(counts, step, axis) for step in (-2, 2) for axis in (0, 1)]
            counts = np.minimum(counts, np.max(beside, axis=0))
        if self._gamma != 1:
            counts = 40 + 4055 * (np.maximum(counts - 40.0, 0) / 4055) ** self._gamma
        return np.roll(counts, self._roll, (0, 1)).astype(np.uint16)


def _on_the_wire(counts, pixel_format):
    if pixel_format in (PIXEL_FORMATS["BayerGR12"], PIXEL_FORMATS["BayerGB12"]):
        return counts.astype("<u2").tobytes()
    if pixel_format == PIXEL_FORMATS["BayerGR14"]:
        return (counts << 2).astype("<u2").tobytes()
    if pixel_format == PIXEL_FORMATS["BayerGR8"]:
        return (counts >> 4).astype(np.uint8).tobytes()
    first, second = counts.reshape(-1, 2).T
    if pixel_format == PIXEL_FORMATS["BayerGR12Packed"]:
        triples = first >> 4, (first & 15) | (second & 15) << 4, second >> 4
    else:
        triples = first & 255, first >> 8 | (second & 15) << 4, second >> 4
    return np.stack(triples, axis=1).astype(np.uint8).tobytes()
