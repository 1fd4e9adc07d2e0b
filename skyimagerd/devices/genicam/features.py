"""A camera's features by name, as plain values."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from genicam import genapi

from skyimagerd.devices.genicam.messages import LinkError, Range, Value
from skyimagerd.errors import DeviceError

_REFUSALS = (
    genapi.AccessException,
    genapi.InvalidArgumentException,
    genapi.OutOfRangeException,
    TypeError,
    ValueError,
)


class Features:
    """A camera's features. A name is looked up in each of `node_maps`, the camera's own first."""

    def __init__(self, *node_maps: Any) -> None:
        self.node_maps = node_maps

    def has(self, name: str) -> bool:
        """Whether there is such a feature with a value. On old cameras `Gain` is only a heading."""
        node = self._node(name)
        return node is not None and not isinstance(node, genapi.ICategory)

    def is_writable(self, name: str) -> bool:
        return self.has(name) and genapi.is_writable(self._node(name).node.get_access_mode())

    def choices(self, name: str) -> tuple[str, ...]:
        node = self._node(name)
        return tuple(node.symbolics) if isinstance(node, genapi.IEnumeration) else ()

    def range(self, name: str) -> Range:
        node = self._required(name)
        has_step = isinstance(node, genapi.IInteger) or node.has_inc()
        return Range(node.min, node.max, node.inc if has_step else 0)

    def read(self, name: str) -> Any:
        """Reads a feature from the camera itself, and not from genicam's cache."""
        return self._required(name).get_value(ignore_cache=True)

    def write(self, name: str, value: Value) -> None:
        node = self._required(name)
        with _naming(f"{name} = {value}"):
            node.value = _as_type_of(node, value)

    def execute(self, name: str, patience_s: float) -> None:
        """Runs a command and empties genicam's cache.

        It waits a limited time for the command to end.
        """
        node = self._required(name)
        with _naming(name):
            node.execute()
            deadline = time.monotonic() + patience_s
            while time.monotonic() < deadline and not node.is_done():
                time.sleep(0.02)
        self.node_maps[0].pointer.invalidate_nodes()

    def _node(self, name: str) -> Any:
        for node_map in self.node_maps:
            try:
                node = node_map.get_node(name)
            except genapi.LogicalErrorException:
                continue
            return node if genapi.is_available(node.node.get_access_mode()) else None
        return None

    def _required(self, name: str) -> Any:
        if (node := self._node(name)) is None:
            raise DeviceError(f"neither the camera nor its stream has a feature {name}")
        return node


@contextmanager
def _naming(request: str) -> Iterator[None]:
    try:
        yield
    except _REFUSALS as error:
        raise DeviceError(f"the camera refuses {request} ({cause_of(error)})") from None
    except Exception as error:  # The producer's errors have no base in common with these.
        raise LinkError(f"the camera failed at {request} ({cause_of(error)})") from None


def _as_type_of(node: Any, value: Value) -> Value:
    if isinstance(node, genapi.IInteger):
        return round(float(value))
    if isinstance(node, genapi.IFloat):
        return float(value)
    if isinstance(node, genapi.IEnumeration) and isinstance(value, bool):
        return "On" if value else "Off"  # YAML reads these two words as truth values.
    return value


def cause_of(error: BaseException) -> str:
    """genicam's message, without the place in its own source."""
    return f"{type(error).__name__}: {str(error).partition(' (file ')[0][:300]}"
