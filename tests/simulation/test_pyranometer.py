import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from skyimagerd.simulation.pyranometer import SimulatedPyranometer


class HandClock:
    """Its time is also the GHI."""

    time = 900.0

    def now(self):
        return self.time


@pytest.fixture
def clock():
    return HandClock()


@pytest.fixture
def sensor(clock):
    sensor = SimulatedPyranometer(lambda time: time, clock)
    sensor.start()
    yield sensor
    sensor.stop()


def read(sensor, count=2, timeout=20):
    with ModbusTcpClient("127.0.0.1", port=sensor.port, timeout=timeout, retries=0) as client:
        reply = client.read_holding_registers(2, count=count, device_id=1)
        if reply.isError() or len(reply.registers) != count:
            return reply
        return client.convert_from_registers(reply.registers[:2], client.DATATYPE.INT32) / 100


def test_it_serves_hundredths_high_word_first_and_goes_negative_at_night(sensor, clock):
    assert read(sensor, count=5) == pytest.approx(900, rel=0.01)
    clock.time = 0.0
    assert read(sensor) == pytest.approx(-2, abs=1)


def test_faults_that_give_wrong_numbers(sensor, clock):
    sensor.gain = 0.5
    halved = read(sensor)
    assert halved == pytest.approx(450, rel=0.01)
    sensor.fault, clock.time = "stuck", 100.0
    assert read(sensor) == halved
    sensor.fault = "covered"
    assert read(sensor) < 0


def test_faults_that_give_no_number(sensor):
    with pytest.raises(ModbusException):
        read(sensor, count=6, timeout=0.2)
    sensor.fault = "refusing"
    assert read(sensor).exception_code == 4
    sensor.fault = "garbled"
    assert len(read(sensor).registers) == 1
    sensor.fault = "silent"
    with pytest.raises(ModbusException):
        read(sensor, timeout=0.2)


def test_it_returns_on_the_same_port(sensor):
    port = sensor.port
    read(sensor)
    sensor.stop()
    sensor.start()
    assert sensor.port == port
    assert read(sensor) == pytest.approx(900, rel=0.01)
