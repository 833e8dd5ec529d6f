"""A checksum of a whole HDF5 file, which is verified before the HDF5 library parses any of it.

HDF5 has no checksum for text, for single numbers, or for the index of an array's chunks. The seal follows the end of
the file as HDF5 knows it, so other readers ignore it. HDF5 drops it when a program edits the file on purpose.
"""

import hashlib
import os
from typing import BinaryIO

_MARK = b"ruinfd sha256\n"
_SEAL_BYTES = hashlib.sha256().digest_size + len(_MARK)
_BLOCK_BYTES = 1 << 20  # read at a time


def seal_for(image: memoryview) -> bytes:
    return hashlib.sha256(image).digest() + _MARK


def _declared_size(stream: BinaryIO) -> int | None:
    """The size of the file according to its superblock, if that is of the kind that ruinfd writes."""
    stream.seek(0)
    superblock = stream.read(36)
    # Version 2, with addresses and lengths of 8 bytes.
    return int.from_bytes(superblock[28:], "little") if superblock[8:11] == b"\x02\x08\x08" else None


def check_seal(stream: BinaryIO) -> bool:
    """Whether the file has a seal. Raises if the seal is broken or does not fit."""
    size = stream.seek(0, os.SEEK_END)
    body = max(size - _SEAL_BYTES, 0)
    stream.seek(body)
    seal = stream.read()
    if not seal.endswith(_MARK):
        if _declared_size(stream) not in (None, size):
            raise ValueError("it does not end as it should")
        return False
    stream.seek(0)
    digest = hashlib.sha256()
    for start in range(0, body, _BLOCK_BYTES):
        digest.update(stream.read(min(_BLOCK_BYTES, body - start)))
    if seal != digest.digest() + _MARK:
        raise ValueError("its checksum does not match")
    return True
