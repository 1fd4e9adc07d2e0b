"""From a capture to the image files that read back as the same capture."""

import struct

import numpy as np
from isal import isal_zlib

from skyimagerd.formats.pictures.decoding import JpegFrame
from skyimagerd.formats.pictures.metadata import NOTE_KEYWORD, FrameNote
from skyimagerd.formats.pictures.names import frame_stem
from skyimagerd.records import Capture, Frame

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _COLOUR = 0, 2


def encode_capture(capture: Capture) -> dict[str, bytes]:
    """The name and content of one file for each frame."""
    files: dict[str, bytes] = {}
    for index, frame in enumerate((*capture.bracket, *filter(None, [capture.smear]))):
        if isinstance(frame, JpegFrame):
            suffix, content = ".jpg", frame.jpeg
        else:
            suffix, content = ".png", _png(frame, smear=frame is capture.smear)
        stem = frame_stem(capture.time, frame.exposure_us)
        differs_only_in_gain = stem + suffix in files
        files[f"{stem}_{index}{suffix}" if differs_only_in_gain else stem + suffix] = content
    return files


def _png(frame: Frame, smear: bool) -> bytes:
    """Encodes a PNG with ISA-L, which is four times as fast as OpenCV or Pillow."""
    note = FrameNote(
        exposure_us=frame.exposure_us,
        gain=frame.gain,
        offset=frame.offset,
        illuminance_lx=frame.illuminance_lx,
        smear=smear,
    )
    pixels = frame.pixels
    height, width = pixels.shape[:2]
    kind = _COLOUR if pixels.ndim == 3 else _GREY
    header = struct.pack(">IIBB3x", width, height, 8 * pixels.itemsize, kind)
    big_endian = pixels.astype(pixels.dtype.newbyteorder(">"), order="C").view(np.uint8)
    # Each row starts with its filter: 0, for none, since filters do not shrink a noisy mosaic.
    rows = np.pad(big_endian.reshape(height, -1), ((0, 0), (1, 0)))
    chunks = (
        _chunk(b"IHDR", header),
        _chunk(b"tEXt", f"{NOTE_KEYWORD}\0{note.model_dump_json()}".encode()),
        _chunk(b"IDAT", isal_zlib.compress(rows.data, 2)),
        _chunk(b"IEND", b""),
    )
    return b"".join((_SIGNATURE, *chunks))


def _chunk(kind: bytes, data: bytes) -> bytes:
    checksum = isal_zlib.crc32(data, isal_zlib.crc32(kind))
    return b"".join((struct.pack(">I", len(data)), kind, data, struct.pack(">I", checksum)))
