"""A checksum of a whole zip archive, kept as its comment. The archive's own checksums leave its directory out."""

import zlib

_MARK = b"crc32 "
_LENGTH = len(_MARK) + 8


def sealed(archive: bytes) -> bytes:
    """An archive without a comment ends with that comment's length, in two bytes."""
    body = archive[:-2] + _LENGTH.to_bytes(2, "little")
    return b"%s%s%08x" % (body, _MARK, zlib.crc32(body))


def unsealed(data: bytes) -> bytes:
    return data[: -_LENGTH - 2] + b"\0\0"


def has_seal(data: bytes) -> bool:
    return data[-_LENGTH:].startswith(_MARK)


def is_intact(data: bytes) -> bool:
    return data[-_LENGTH:] == b"%s%08x" % (_MARK, zlib.crc32(memoryview(data)[:-_LENGTH]))
