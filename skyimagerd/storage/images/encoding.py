"""From a capture to the image files that read back as the same capture."""

import struct
import zlib

import cv2

from skyimagerd.records import Capture, Frame
from skyimagerd.storage.images.decoding import JpegFrame
from skyimagerd.storage.images.metadata import NOTE_KEYWORD, FrameNote
from skyimagerd.storage.images.names import frame_stem

# The signature and the IHDR chunk, after which any other chunk may stand.
_PNG_HEADER_BYTES = 33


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
    note = FrameNote(
        exposure_us=frame.exposure_us,
        gain=frame.gain,
        offset=frame.offset,
        illuminance_lx=frame.illuminance_lx,
        smear=smear,
    )
    is_colour = frame.pixels.ndim == 3
    pixels = cv2.cvtColor(frame.pixels, cv2.COLOR_RGB2BGR) if is_colour else frame.pixels
    png = cv2.imencode(".png", pixels)[1].tobytes()
    text = f"{NOTE_KEYWORD}\0{note.model_dump_json()}".encode()
    return png[:_PNG_HEADER_BYTES] + _chunk(b"tEXt", text) + png[_PNG_HEADER_BYTES:]


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
