"""The `pyranometer` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from skyimagerd.config.base import ConfigPath, Port
from skyimagerd.records.base import Model

SPECTRAL_CHANNELS = 9

Function = Literal[3, 4]
Parity = Literal["none", "even", "odd"]
SensorModel = Literal[
    "apogee-sp522",
    "deltaohm-lppyra",
    "deltaohm-lps10",
    "eko-ms40s",
    "eko-ms60s",
    "eko-ms80s",
    "hukseflux-sr05",
    "hukseflux-sr05-pv",
    "hukseflux-sr20",
    "hukseflux-sr30",
    "imt-si-rs485",
    "kipp-smp",
    "renke-rs-ra",
    "custom",
]


class Register(Model):
    """Where a sensor keeps one number. `address` is zero-based, as sent on the wire.

    `invalid` lists further counts, or their bits as an unsigned number, that stand for no value.
    """

    address: Annotated[int, Field(ge=0, le=65535)]
    function: Function = 3
    type: Literal["int16", "uint16", "int32", "uint32", "float32"]
    word_order: Literal["high_first", "low_first"] = "high_first"
    byte_order: Literal["high_first", "low_first"] = "high_first"
    invalid: Annotated[tuple[float, ...], Field(max_length=16)] = ()
    scale: Annotated[float, Field(gt=0)] = 1.0
    offset: float = 0.0

    @property
    def words(self) -> int:
        return 1 if self.type.endswith("16") else 2

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.words > 65536:
            raise ValueError(f"a {self.type} does not fit at address {self.address}")
        return self


class RegisterMap(Model):
    """A sensor's registers.

    `ghi` in W/m², `temperature` in °C and `spectrum` in W/m²/nm, once scaled.
    """

    ghi: Register | None = None
    temperature: Register | None = None
    spectrum: tuple[Register, ...] = ()
    max_registers: Annotated[int, Field(ge=2, le=125)] = 125

    @model_validator(mode="after")
    def _has_all_channels(self) -> Self:
        if len(self.spectrum) not in (0, SPECTRAL_CHANNELS):
            raise ValueError(f"spectrum needs {SPECTRAL_CHANNELS} registers, one for each channel")
        return self


class ModbusKeys(Model):
    """How to reach a sensor. Serial settings that are left out are the model's factory settings."""

    model: SensorModel | None = None
    custom: RegisterMap | None = None
    unit_id: Annotated[int, Field(ge=0, le=255)] = 1
    function: Function | None = None
    timeout_s: Annotated[float, Field(ge=0.05, le=5)] = 0.8

    host: Annotated[str, Field(min_length=1)] | None = None
    port: Port = 502
    framing: Literal["tcp", "rtu"] = "tcp"

    serial_port: ConfigPath | None = None
    baud: Annotated[int, Field(ge=300, le=921_600)] | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] = 1
    local_echo: bool = False

    @field_validator("parity", mode="before")
    @classmethod
    def _as_in_8e1(cls, parity: object) -> object:
        return {"N": "none", "E": "even", "O": "odd"}.get(str(parity).upper(), parity)

    @property
    def line(self) -> str:
        """The serial port or the gateway. Two links to one port count as that port."""
        return str(self.serial_port.resolve()) if self.serial_port else f"{self.host}:{self.port}"

    def check_connection(self) -> None:
        """Raises ValueError unless the keys describe one usable connection."""
        if (self.host is None) == (self.serial_port is None):
            raise ValueError("give either host (Modbus TCP) or serial_port (Modbus RTU)")
        if (self.model == "custom") != (self.custom is not None):
            raise ValueError("`model: custom` and the `custom` registers go together")
        if self.serial_port is not None and not 1 <= self.unit_id <= 247:
            raise ValueError("unit_id must be 1 to 247 on a serial line")


class PyranometerConfig(ModbusKeys):
    model: SensorModel

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        self.check_connection()
        if self.custom and self.custom.ghi is None and not self.custom.spectrum:
            raise ValueError("give the register of ghi, those of spectrum, or both")
        return self
