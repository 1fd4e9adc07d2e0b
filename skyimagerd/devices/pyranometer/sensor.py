"""One measurement from a Modbus sensor. A failed read is an error, never a number."""

import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from skyimagerd.config.pyranometer import ModbusKeys, Register
from skyimagerd.config.sensors import Quantity
from skyimagerd.devices.pyranometer.bus import Bus, Line, LineError
from skyimagerd.devices.pyranometer.profiles import profile_of
from skyimagerd.errors import DeviceError

# In W/m². It is far wider than real values, so only error codes and wrong maps fall outside.
GHI_RANGE = (-100.0, 2500.0)
SPECTRUM_RANGE = (-0.5, 5.0)
TEMPERATURE_RANGE = (-80.0, 120.0)

# Temperature and identity are read once in so many measurements, and more seldom if that fails.
_DETAILS_EVERY = 20
_DETAILS_AT_LEAST_EVERY = 3600
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
# The ends of a type's range. All ones is not among those of a signed type: it is -1, as at night.
_NO_VALUE = {
    "int16": (0x7FFF, 0x8000),
    "uint16": (0x7FFF, 0x8000, 0xFFFF),
    "int32": (0x7FFF_FFFF, 0x8000_0000),
    "uint32": (0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF),
    "float32": (),
}


class Measurement(NamedTuple):
    """What a sensor gave in one read.

    `ghi` is the irradiance in W/m², wherever the sensor faces. `spectrum` is in W/m²/nm.
    """

    ghi: float | None
    spectrum: tuple[float, ...] | None
    temperature_c: float | None


def measure_once(config: ModbusKeys, measures: Quantity = "ghi") -> Measurement:
    """Connects, takes one measurement and disconnects. Raises DeviceError."""
    sensor = Sensor(config, measures)
    try:
        return sensor.measure()
    finally:
        sensor.close()


class Sensor:
    """One Modbus sensor."""

    def __init__(
        self, config: ModbusKeys, measures: Quantity = "ghi", line: Line | None = None
    ) -> None:
        self.measures, self.timeout_s, line = measures, config.timeout_s, line or Line()
        self._profile = profile = profile_of(config)
        self._function = config.function
        baud = config.baud or profile.baud
        self._bus = Bus(line, config, baud, config.parity or profile.parity, config.stop_bits)
        self._other_bus: Bus | None = None
        if profile.older_parity and config.serial_port and not config.parity:
            # With no parity the standard needs two stop bits. A sensor that is set to one accepts
            # two.
            self._other_bus = Bus(line, config, baud, profile.older_parity, stop_bits=2)
        self._details_in, self._details_every = 0, _DETAILS_EVERY
        self._temperature_c: float | None = None
        self._impostor: str | None = None

    def measure(self) -> Measurement:
        """Takes one measurement. Raises DeviceError."""
        try:
            measurement = self._value_on_either_bus()
        except DeviceError as error:
            raise DeviceError(f"{self._bus.name}: {error}") from None
        if self.measures == "temperature":
            return measurement
        if self._details_in == 0:
            self._read_details()
            self._details_in = self._details_every
        self._details_in -= 1
        if self._impostor:
            raise DeviceError(f"{self._bus.name}: {self._impostor}")
        return measurement._replace(temperature_c=self._temperature_c)

    def close(self) -> None:
        self._bus.close()

    def _value_on_either_bus(self) -> Measurement:
        """Reads the value.

        Until the sensor has answered once, both of its factory settings are tried.
        """
        try:
            measurement = self._value()
        except LineError:
            if self._other_bus is None:
                raise
            self._bus, self._other_bus = self._other_bus, self._bus
            measurement = self._value()
        self._other_bus = None
        return measurement

    def _value(self) -> Measurement:
        registers = self._profile.registers
        if self.measures == "temperature":
            if registers.temperature is None:
                raise DeviceError("this model gives no temperature")
            celsius = _within(self._read(registers.temperature)[0], TEMPERATURE_RANGE, "°C")
            return Measurement(None, None, celsius)
        if self._profile.read_ghi:
            values = [self._profile.read_ghi(self._read)]
        else:
            values = self._read(*filter(None, [registers.ghi]), *registers.spectrum)
        ghi = _within(values.pop(0), GHI_RANGE, "W/m²") if registers.ghi else None
        spectrum = tuple(_within(value, SPECTRUM_RANGE, "W/m²/nm") for value in values)
        return Measurement(ghi, spectrum or None, None)

    def _read_details(self) -> None:
        """Reads the sensor's details.

        A failure is tolerated, since old firmware lacks some registers.
        """
        if self._profile.check_model:
            with suppress(DeviceError):
                self._impostor = self._profile.check_model(self._read, self.measures)
        if register := self._profile.registers.temperature:
            try:
                self._temperature_c = _within(self._read(register)[0], TEMPERATURE_RANGE, "°C")
                self._details_every = _DETAILS_EVERY
            except DeviceError:
                self._temperature_c = None
                self._details_every = min(2 * self._details_every, _DETAILS_AT_LEAST_EVERY)

    def _read(self, *registers: Register) -> list[float]:
        values = {}
        for block in _blocks(registers, self._profile.registers.max_registers):
            first = block[0]
            count = max(each.address + each.words for each in block) - first.address
            words = self._bus.read(self._function or first.function, first.address, count)
            for register in block:
                values[register] = decode(register, words[register.address - first.address :])
        return [values[register] for register in registers]


def decode(register: Register, words: Sequence[int]) -> float:
    """The scaled value that `words` begin with. Raises DeviceError if they stand for no value."""
    ordered = words[: register.words][:: 1 if register.word_order == "high_first" else -1]
    endian = ">" if register.byte_order == "high_first" else "<"
    data = struct.pack(f"{endian}{len(ordered)}H", *ordered)
    (count,) = struct.unpack(_FORMATS[register.type], data)
    bits = int.from_bytes(data)
    if bits in _NO_VALUE[register.type] or not {bits, count}.isdisjoint(register.invalid):
        raise DeviceError(f"register {register.address} holds {bits:#x}, which stands for no value")
    return count * register.scale + register.offset


def _blocks(registers: Iterable[Register], limit: int) -> list[list[Register]]:
    """Registers that touch, grouped into requests. Gaps are not read: a sensor may refuse them."""
    blocks: list[list[Register]] = []
    for register in sorted(registers, key=lambda each: (each.function, each.address)):
        if blocks and _extends(blocks[-1], register, limit):
            blocks[-1].append(register)
        else:
            blocks.append([register])
    return blocks


def _extends(block: list[Register], register: Register, limit: int) -> bool:
    first, last = block[0], block[-1]
    touches = register.function == last.function and register.address <= last.address + last.words
    return touches and register.address + register.words - first.address <= limit


def _within(value: float, limits: tuple[float, float], unit: str) -> float:
    if not limits[0] <= value <= limits[1]:
        raise DeviceError(f"the sensor gives {value:g} {unit}, which cannot be; check the model")
    return value
