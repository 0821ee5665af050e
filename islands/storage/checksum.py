"""A checksum of a whole zip archive, kept as its comment. The archive's own checksums leave its directory out."""

import zlib

_MARK = b"crc32 "
_LENGTH = len(_MARK) + 8
_LENGTH_FIELD = _LENGTH.to_bytes(2, "little")


def with_checksum(archive: bytes) -> bytes:
    """The archive with its checksum. One without a comment ends with that comment's length, in two bytes."""
    body = archive[:-2] + _LENGTH_FIELD
    return b"%s%s%08x" % (body, _MARK, zlib.crc32(body))


def archive_length(data: bytes) -> int | None:
    """Where the archive ends, if it has a checksum. Text may follow it, which cannot hold the bytes that mark it."""
    start = data.rfind(_LENGTH_FIELD + _MARK)
    return None if start < 0 else start + len(_LENGTH_FIELD) + _LENGTH


def is_intact(archive: bytes) -> bool:
    return archive[-_LENGTH:] == b"%s%08x" % (_MARK, zlib.crc32(memoryview(archive)[:-_LENGTH]))
