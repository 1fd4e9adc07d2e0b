"""Saves and restores nested dataclasses of numbers and arrays, exactly and without pickle."""

import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from skyimagerd.physics.arrays import Array

# Increase it whenever a field is added or removed, or changes its meaning.
VERSION = 3

# Each field under its dotted path.
Saved = dict[str, Array]


def push(rows: Array, row: Any) -> None:
    """Puts `row` first and drops the last."""
    rows[1:] = rows[:-1]
    rows[0] = row


def dump(memory: Any) -> bytes:
    arrays: dict[str, Any] = _arrays(memory)
    file = io.BytesIO()
    np.savez(file, version=VERSION, **arrays)
    return file.getvalue()


def restore(memory: Any, data: bytes, migrations: Mapping[int, Callable[[Saved], Saved]]) -> None:
    """Fills `memory` from `dump`'s bytes. Raises ValueError, and then leaves it as it was.

    `migrations` bring earlier versions up to date. What those did not have stays as it is.
    """
    try:
        with np.load(io.BytesIO(data)) as file:
            saved = dict(file)
        if (version := int(saved["version"])) in migrations:
            saved = _arrays(memory) | migrations[version](saved)
        elif version != VERSION:
            raise ValueError(f"it has version {version}, and this program reads up to {VERSION}")
        found = [(name, owner, key, saved[name]) for name, owner, key in _leaves(memory)]
    except (LookupError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile) as error:
        raise ValueError(f"it is damaged: {error}") from None
    for name, owner, key, value in found:
        if value.shape != np.shape(getattr(owner, key)):
            raise ValueError(f"{name} has the wrong shape")
    for _, owner, key, value in found:
        setattr(owner, key, value if value.ndim else value.item())


def _arrays(memory: Any) -> Saved:
    return {name: np.asarray(getattr(owner, key)) for name, owner, key in _leaves(memory)}


def _leaves(owner: Any, prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    for member in fields(owner):
        if is_dataclass(value := getattr(owner, member.name)):
            yield from _leaves(value, f"{prefix}{member.name}.")
        else:
            yield prefix + member.name, owner, member.name
