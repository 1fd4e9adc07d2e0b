"""Encodes observations in a few kilobytes each, with errors of at most a thousandth.

A record is one byte of format, then a zlib stream: a line of JSON with all but the grids' cells,
followed by the cells. Brightness is rounded on an asinh scale, which is logarithmic for the sky
and linear through zero for the noise. Colours are coded against green, and green against the
cell to its left.
"""

import json
import zlib
from dataclasses import asdict, fields
from datetime import datetime
from typing import Any

import numpy as np

from skyimagerd.records import Observation, SkyGrid, Stripe, SunSpot, Window
from skyimagerd.records.observation import Readout

FORMAT = 2
# Format 1 lacks `tone`, `readout` and `spot.unclipped_sun`, whose defaults are right for it.
_READABLE = (b"\x01", b"\x02")

# The relative size of one quantisation step of the coarse grids, which give the irradiance.
_STEP = 0.0015
_DETAIL_STEP = 0.01
# The scale turns linear below this share of a grid's upper quartile.
_KNEE = 0.1
_NOT_FINITE = -32768
_FULL_SHARE = 65535
_GRIDS = ("sky", "around_sun")


class CodecError(ValueError):
    """The bytes are damaged, or in a newer format."""


def encode(observation: Observation) -> bytes:
    """The observation without its `detail`, which `encode_detail` takes."""
    header = {field.name: getattr(observation, field.name) for field in fields(observation)}
    del header["detail"]
    header["time"] = observation.time.isoformat()
    header["spot"] = asdict(observation.spot)
    header["stripe"] = observation.stripe and asdict(observation.stripe)
    header["readout"] = observation.readout and asdict(observation.readout)
    cells = b""
    for name in _GRIDS:
        header[name], packed = _pack_grid(header[name], _STEP)
        cells += packed
    return _compressed(header, cells)


def encode_detail(detail: SkyGrid) -> bytes:
    return _compressed(*_pack_grid(detail, _DETAIL_STEP))


def decode(data: bytes, detail: bytes | None = None) -> Observation:
    """The inverse of `encode`, and of `encode_detail` if that is given. Raises CodecError."""
    header, cells = _decompressed(data)
    for name in _GRIDS:
        header[name], cells = _unpack_grid(header[name], cells)
    header["time"] = datetime.fromisoformat(header["time"])
    header["size"] = tuple(header["size"])
    header["window"] = Window(*header["window"])
    header["spot"] = SunSpot(**header["spot"])
    if stripe := header["stripe"]:
        header["stripe"] = Stripe(**stripe | {"hot_columns": tuple(stripe.get("hot_columns", ()))})
    header["readout"] = header.get("readout") and Readout(**header["readout"])
    if detail is not None:
        header["detail"], _ = _unpack_grid(*_decompressed(detail))
    return Observation(**header)


def _compressed(header: dict[str, Any], cells: bytes) -> bytes:
    line = json.dumps(header, separators=(",", ":"), default=lambda number: number.item())
    return bytes([FORMAT]) + zlib.compress(line.encode() + b"\n" + cells)


def _decompressed(data: bytes) -> tuple[dict[str, Any], bytes]:
    if data[:1] not in _READABLE:
        raise CodecError(f"the observation is damaged, or in a format newer than {FORMAT}")
    try:
        line, cells = zlib.decompress(data[1:]).split(b"\n", 1)
    except zlib.error as error:
        raise CodecError(f"the observation is damaged: {error}") from None
    return json.loads(line), cells


def _pack_grid(grid: SkyGrid, step: float) -> tuple[dict[str, Any], bytes]:
    finite = np.isfinite(grid.rgb)
    rgb = np.where(finite, grid.rgb, 0).astype(np.float64)
    lit = np.abs(rgb[rgb != 0])
    knee = max(_KNEE * float(np.quantile(lit, 0.75)), 1e-15 * lit.max()) if lit.size else 1.0
    levels = np.where(finite, np.rint(np.arcsinh(rgb / knee) / step), _NOT_FINITE)
    red, green, blue = np.moveaxis(levels.astype(np.int16), -1, 0)
    # int16 wraps round, and so does the sum that undoes the differences.
    changes = np.diff([green, red - green, blue - green], prepend=np.int16(0))
    zigzag = ((changes << 1) ^ (changes >> 15)).view(np.uint16)
    shares = np.rint(np.clip(np.nan_to_num(grid.saturated), 0, 1) * _FULL_SHARE)
    words = np.concatenate([zigzag, shares[None].astype(np.uint16)]).astype("<u2").ravel()
    header = {"shape": green.shape, "origin": grid.origin, "cell_px": grid.cell_px}
    # The low bytes are stored apart from the high bytes, which are nearly all zero and compress
    # well.
    return header | {"knee": knee, "step": step}, words.view(np.uint8).reshape(-1, 2).T.tobytes()


def _unpack_grid(header: dict[str, Any], cells: bytes) -> tuple[SkyGrid, bytes]:
    """The grid at the start of `cells`, and the bytes after it."""
    rows, columns = header["shape"]
    size = 2 * 4 * rows * columns
    low, high = np.frombuffer(cells, np.uint8, size).reshape(2, 4, rows, columns)
    words = high.astype(np.uint16) << 8 | low
    changes = ((words[:3] >> 1) ^ -(words[:3] & 1)).view(np.int16)
    green, red, blue = np.cumsum(changes, axis=-1, dtype=np.int16)
    levels = np.stack([red + green, green, blue + green], axis=-1)
    scaled = levels * np.float32(header["step"])
    scaled[levels == _NOT_FINITE] = np.nan
    rgb = np.sinh(scaled) * np.float32(header["knee"])
    saturated = words[3] / np.float32(_FULL_SHARE)
    return SkyGrid(rgb, saturated, tuple(header["origin"]), header["cell_px"]), cells[size:]
