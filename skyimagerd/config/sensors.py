"""The `sensors` section: the instruments on a plant's mast."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from skyimagerd.config.pyranometer import ModbusKeys, PyranometerConfig

MAX_SENSORS = 200

Quantity = Literal["ghi", "dni", "dhi", "gti", "reflected", "temperature"]


class MastSensor(ModbusKeys):
    """One sensor, which is read over Modbus, or from a station file's `column`, or both.

    `correction_factor` multiplies an irradiance before it is used.
    """

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,32}$")]
    measures: Quantity
    plane: str | None = None
    column: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    serial_number: Annotated[str, Field(max_length=64)] | None = None
    calibration_date: date | None = None
    correction_factor: Annotated[float, Field(ge=0.5, le=2)] = 1.0

    @field_validator("measures", mode="before")
    @classmethod
    def _in_any_case(cls, measures: object) -> object:
        return measures.lower() if isinstance(measures, str) else measures

    @property
    def key(self) -> str:
        """Its name in readings, in health and in the log."""
        return f"sensor_{self.name}"

    @property
    def unit(self) -> str:
        return "°C" if self.measures == "temperature" else "W/m²"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.name.endswith(("_quality", "_soiling_ratio", "_count")):
            raise ValueError(f"the name {self.name} would pass for another sensor's column")
        if self.measures == "gti" and self.plane is None:
            raise ValueError("a sensor that measures gti needs the name of its `plane`")
        if self.plane is not None and self.measures not in ("gti", "temperature"):
            raise ValueError("only a sensor that measures gti or temperature has a `plane`")
        if self.measures == "temperature" and self.correction_factor != 1:
            raise ValueError("a temperature has no correction_factor; use the register's `offset`")
        if self.model is None and (self.host or self.serial_port or not self.column):
            raise ValueError("give the sensor's `model` and its address, or a file's `column`")
        if self.model is not None:
            self.check_connection()
        if self.custom and self.value_register is None:
            needed = "temperature" if self.measures == "temperature" else "ghi"
            raise ValueError(f"`custom` needs the register `{needed}`, which holds the value")
        return self

    @property
    def value_register(self) -> int | None:
        """The address of its value, if the configuration gives it."""
        if self.custom is None:
            return None
        register = self.custom.temperature if self.measures == "temperature" else self.custom.ghi
        return register.address if register else None


def check_mast(
    sensors: Sequence[MastSensor], pyranometer: PyranometerConfig | None, planes: Collection[str]
) -> None:
    """Raises ValueError for sensors that clash, or that name a plane that does not exist."""
    taken: dict[object, str] = {}
    if pyranometer:
        register = pyranometer.custom and pyranometer.custom.ghi
        taken[pyranometer.line, pyranometer.unit_id, False, register and register.address] = (
            "the pyranometer"
        )
        if any(each.name == "pyranometer" for each in sensors):
            raise ValueError("sensors: the `pyranometer` section has the name pyranometer already")
    for sensor in sensors:
        claims: dict[str, object] = {"name": sensor.name.casefold()}
        if sensor.column:
            claims["column"] = ("column", sensor.column.casefold())
        if sensor.model:
            # Sensors may share an address if one is a probe, or if they read different registers.
            is_probe = sensor.measures == "temperature"
            address = f"address, unit_id {sensor.unit_id} on {sensor.line}"
            claims[address] = (sensor.line, sensor.unit_id, is_probe, sensor.value_register)
        for what, claim in claims.items():
            if claim in taken:
                raise ValueError(f"sensors: {taken[claim]} and {sensor.name} have the same {what}")
            taken[claim] = sensor.name
        if sensor.plane is not None and sensor.plane not in planes:
            known = f"the planes are {', '.join(planes)}" if planes else "add it under `planes`"
            raise ValueError(f"sensors: {sensor.name}: there is no plane {sensor.plane!r}; {known}")
