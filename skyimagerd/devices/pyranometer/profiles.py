"""Register maps and factory settings of the sensors that we know, from the makers' manuals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from skyimagerd.config.pyranometer import ModbusKeys, Parity, Register, RegisterMap
from skyimagerd.config.sensors import Quantity
from skyimagerd.errors import DeviceError


class Read(Protocol):
    """A function that reads registers from a sensor."""

    def __call__(self, *registers: Register) -> list[float]:
        """The scaled values, with neighbouring registers read in one request."""


@dataclass(frozen=True, slots=True)
class SensorProfile:
    """How to read one model of sensor.

    `read_ghi` replaces a plain read of `registers.ghi`. `older_parity` is the factory setting in an
    earlier edition of the manual. `check_model` returns a message if another model answers, whose
    numbers would look valid.
    """

    registers: RegisterMap
    baud: int = 19200
    parity: Parity = "even"
    older_parity: Parity | None = None
    read_ghi: Callable[[Read], float] | None = None
    check_model: Callable[[Read, Quantity], str | None] | None = None


def _own_fault(codes: str) -> DeviceError:
    return DeviceError(
        f"the sensor reports {codes}, which is a fault. Check `model`, switch the sensor off and "
        "on, and look the code up in its manual"
    )


def _kipp(address: int, scale: float = 1.0) -> Register:
    return Register(address=address, function=4, type="int16", scale=scale)


_KIPP_NORMAL_MODE = 1
# The bits for void data, overflow, underflow, ADC, calibration and body temperature. The general
# error and power failure bits are ignored, because every power-up sets them.
_KIPP_FAULT_BITS = sum(1 << bit for bit in (0, 1, 2, 4, 6, 12))
_KIPP_OTHER_INSTRUMENTS = {
    **dict.fromkeys(range(609, 613), "pyrgeometer"),
    **dict.fromkeys((613, 614), "pyrheliometer"),
    **dict.fromkeys((615, 616), "UV radiometer"),
}


def _kipp_ghi(read: Read) -> float:
    """Reads the value and its scale in one request, because auto-ranging may change the scale."""
    mode, status, decimals, count = map(int, read(*map(_kipp, (2, 3, 4, 5))))
    if mode != _KIPP_NORMAL_MODE or status & _KIPP_FAULT_BITS:
        raise _own_fault(f"mode {mode} and status {status & 0xFFFF:#06x}")
    if not -1 <= decimals <= 2:
        raise DeviceError(f"the sensor reports an unknown scale, {decimals}")
    return count / 10**decimals


def _check_kipp_model(read: Read, measures: Quantity) -> str | None:
    instrument = _KIPP_OTHER_INSTRUMENTS.get(int(read(_kipp(0))[0]))
    expected = "pyrheliometer" if measures == "dni" else "pyranometer"
    return None if instrument in (None, expected) else f"this is a {instrument}, not a {expected}"


def _hukseflux(base: int) -> RegisterMap:
    return RegisterMap(
        ghi=Register(address=base + 2, type="int32", scale=0.01),
        temperature=Register(address=base + 6, type="int16", scale=0.01),
        max_registers=5,
    )


def _check_hukseflux_model(read: Read, measures: Quantity) -> str | None:
    """Detects a -PV variant, which always holds zero where the others hold their irradiance."""
    ordinary, moved = (Register(address=base + 2, type="int32") for base in (0, 0x1000))
    if read(ordinary) == [0] and read(moved) != [0]:
        return "this is the -PV variant; set model to hukseflux-sr05-pv"
    return None


def _eko(temperature_address: int) -> SensorProfile:
    registers = RegisterMap(
        ghi=Register(address=2, type="float32"),
        temperature=Register(address=temperature_address, type="float32"),
    )
    return SensorProfile(registers, older_parity="none")


_DELTA_OHM_GHI = Register(address=2, function=4, type="int16")
_DELTA_OHM_STATUS = Register(address=3, function=4, type="uint16")
# The bits for errors of measurement, configuration and program memory.
_DELTA_OHM_FAULT_BITS = 0b1101


def _delta_ohm_ghi(read: Read) -> float:
    ghi, status = read(_DELTA_OHM_GHI, _DELTA_OHM_STATUS)
    if int(status) & _DELTA_OHM_FAULT_BITS:
        raise _own_fault(f"status {int(status):#06x}")
    return ghi


def _is_lps(read: Read) -> bool:
    """Whether the sensor is of the LPS series.

    The LPS series keeps its model's name in registers 16 to 25. The LPPYRA has none there.
    """
    (letters,) = read(Register(address=16, function=4, type="uint32"))
    return int(letters).to_bytes(4).startswith(b"LPS")


def _check_lppyra_model(read: Read, measures: Quantity) -> str | None:
    """Detects an LPS, which gives tenths of a W/m² where the LPPYRA gives whole ones."""
    return "this is an LPS; set model to deltaohm-lps10" if _is_lps(read) else None


PROFILES = {
    "apogee-sp522": SensorProfile(RegisterMap(ghi=Register(address=0, type="float32"))),
    "deltaohm-lppyra": SensorProfile(
        RegisterMap(ghi=_DELTA_OHM_GHI), read_ghi=_delta_ohm_ghi, check_model=_check_lppyra_model
    ),
    # Its temperature is left out, because the unit is a setting of the sensor.
    "deltaohm-lps10": SensorProfile(
        RegisterMap(ghi=Register(address=1, function=4, type="int32", scale=0.1))
    ),
    "eko-ms40s": _eko(22),
    "eko-ms60s": _eko(22),
    "eko-ms80s": _eko(8),
    "hukseflux-sr05": SensorProfile(_hukseflux(0), check_model=_check_hukseflux_model),
    "hukseflux-sr05-pv": SensorProfile(_hukseflux(0x1000)),
    "hukseflux-sr20": SensorProfile(_hukseflux(0), check_model=_check_hukseflux_model),
    "hukseflux-sr30": SensorProfile(_hukseflux(0)),
    "imt-si-rs485": SensorProfile(
        RegisterMap(
            ghi=Register(address=0, function=4, type="uint16", scale=0.1),
            temperature=Register(address=7, function=4, type="int16", scale=0.1),
        ),
        baud=9600,
        parity="none",
    ),
    "kipp-smp": SensorProfile(
        RegisterMap(ghi=_kipp(5), temperature=_kipp(8, scale=0.1)),
        read_ghi=_kipp_ghi,
        check_model=_check_kipp_model,
    ),
    "renke-rs-ra": SensorProfile(
        RegisterMap(ghi=Register(address=0, type="uint16")), baud=4800, parity="none"
    ),
}


def profile_of(config: ModbusKeys) -> SensorProfile:
    return SensorProfile(config.custom) if config.custom else PROFILES[str(config.model)]
