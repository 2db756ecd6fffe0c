"""Private TIFF tags, which GDAL does not show."""

from __future__ import annotations

import struct
from pathlib import Path

from .refusals import damaged
from .text import read_bytes

_BYTE_ORDERS = {b"II": "<", b"MM": ">"}
# By version, classic or BigTIFF: the formats of the header, of the entry count and of an entry.
_VERSIONS = {42: ("4xI", "H", "HHII"), 43: ("8xQ", "Q", "HHQQ")}
_MAX_ENTRIES = 4096


def find_tag(file: Path, tag: int) -> tuple[int, int] | None:
    """The length and offset of a long text tag of the first image; None if there is none."""
    start = read_bytes(file, 16)
    order = _BYTE_ORDERS.get(start[:2])
    version = struct.unpack_from(f"{order}H", start, 2)[0] if order and len(start) == 16 else 0
    if version not in _VERSIONS:
        return None
    header, counter, entry = (struct.Struct(f"{order}{part}") for part in _VERSIONS[version])
    size = file.stat().st_size
    offset = header.unpack_from(start)[0]
    if offset + counter.size > size:
        return None
    count = min(counter.unpack(read_bytes(file, counter.size, offset))[0], _MAX_ENTRIES)
    entries = read_bytes(file, count * entry.size, offset + counter.size)
    for number, _, length, place in entry.iter_unpack(
        entries[: len(entries) // entry.size * entry.size]
    ):
        if number == tag and length > entry.size:
            if place + length > size:
                raise damaged(file, "is truncated within its metadata")
            return length, place
    return None
