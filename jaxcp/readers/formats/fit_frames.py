"""The parts of a FIT file and their messages, decoding only those that are asked for.

fitdecode decodes every message in turn, but a file states its sport at the very end. Stepping
over the other messages by their declared sizes gets there far sooner.
"""

import io
import struct
from collections.abc import Container, Iterator
from dataclasses import dataclass

import fitdecode
from fitdecode.utils import compute_crc

_HEADER = struct.Struct("<B3xI4s")
_CRC_OF_BYTE = [compute_crc(bytes([byte])) for byte in range(256)]


@dataclass
class Part:
    """One of the FIT files that are chained in a stream, without its checksum."""

    data: bytes
    offset: int
    damage: str | None = None

    def messages(self, wanted: Container[str] | None = None) -> Iterator[fitdecode.FitDataMessage]:
        """Decode the wanted messages, or all. A fault ends them early and sets `damage`."""
        stream = io.BytesIO(self.data)
        reader = fitdecode.FitReader(
            stream,
            processor=None,
            check_crc=fitdecode.CrcCheck.DISABLED,
            error_handling=fitdecode.ErrorHandling.IGNORE,
        )
        unwanted_sizes: dict[int, int] = {}
        frames, position = iter(reader), 0
        while position < len(self.data):
            stream.seek(position)
            try:
                frame = next(frames)
            except fitdecode.FitEOFError:
                self.damage = "it is cut short"
                return
            except Exception:  # fitdecode meets damage with assertions, type errors and the like
                self.damage = f"it is damaged at byte {self.offset + position:,}"
                return
            if isinstance(frame, fitdecode.FitDataMessage):
                yield frame
            elif isinstance(frame, fitdecode.FitDefinitionMessage) and wanted is not None:
                size = 1 + sum(field.size for field in frame.all_field_defs)
                unwanted_sizes[frame.local_mesg_num] = 0 if frame.name in wanted else size
            position = self._skip(stream.tell(), unwanted_sizes)
        if position > len(self.data):
            self.damage = "it is cut short"

    def _skip(self, position: int, sizes: dict[int, int]) -> int:
        while position < len(self.data):
            header = self.data[position]
            is_compressed, is_definition = header & 0x80, header & 0xC0 == 0x40
            local_type = header >> 5 & 0x03 if is_compressed else header & 0x0F
            if is_definition or not sizes.get(local_type):
                break
            position += sizes[local_type]
        return position


def parts(data: bytes) -> Iterator[Part]:
    start = 0
    while data[start + 8 : start + 12] == b".FIT":
        header_size, body_size, _ = _HEADER.unpack_from(data, start)
        if body_size == 0 and not data.startswith(b".FIT", start + header_size + 10):
            # The watch died before it could write the size.
            patched = data[start : start + 4] + b"\xff\xff\xff\xff" + data[start + 8 :]
            yield Part(patched, start, "it was not finished")
            return
        end = start + max(header_size, _HEADER.size) + body_size
        yield Part(data[start:end], start, _checksum_fault(data[start : end + 2], end + 2 - start))
        start = end + 2
    if data[start:].strip(b"\x00\xff"):
        yield Part(b"", start, "it ends in bytes that are not FIT")


def _checksum_fault(data: bytes, declared_size: int) -> str | None:
    if len(data) < declared_size:
        return "it is cut short" if len(data) < declared_size - 2 else "its checksum is missing"
    crc = 0
    for byte in data:
        crc = crc >> 8 ^ _CRC_OF_BYTE[(crc ^ byte) & 0xFF]
    return "its checksum is wrong" if crc else None
