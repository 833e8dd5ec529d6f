"""Checks of the structures that HDF5 trusts blindly, for a file without a seal.

Damage to them makes the library loop for ever, overrun a buffer, or give zeros in place of an array. The layouts are
those of the HDF5 file format, with addresses and lengths of 8 bytes.
"""

from __future__ import annotations

import math
import os
import re
import struct
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    import h5py

# The size of each object, by the address of its heap and its number there.
Heaps = dict[tuple[int, int], int]

_HEAP_MARK = b"GCOL\x01"
_HEAP_HEADER = struct.Struct("<8xQ")  # size
_OBJECT_HEADER = struct.Struct("<H6xQ")  # number, size
_TEXT_POINTER = struct.Struct("<IQI")  # size, address of the heap, number
_BLOCK_BYTES = 1 << 20  # searched at a time
_FLETCHER_BYTES = 4
# The start of an index of chunks, and the least room that one takes: a header, 65 keys and 64 addresses.
_INDEX_MARK = re.compile(rb"TREE\x01\x00..\xff{8}", re.DOTALL)
_INDEX_BYTES = 24 + 65 * 24 + 64 * 8


def _next_heap(stream: BinaryIO, start: int) -> int | None:
    while True:
        stream.seek(start)
        block = stream.read(_BLOCK_BYTES + len(_HEAP_MARK))
        if (place := block.find(_HEAP_MARK)) >= 0:
            return start + place
        if len(block) <= _BLOCK_BYTES:
            return None
        start += _BLOCK_BYTES


def _objects_in(heap: bytes) -> dict[int, int]:
    """Sizes by number. The objects, each padded to 8 bytes, and then the free space, number 0, must fill the heap."""
    sizes: dict[int, int] = {}
    place = _HEAP_HEADER.size
    while len(heap) - place >= _OBJECT_HEADER.size:
        number, size = _OBJECT_HEADER.unpack_from(heap, place)
        if number == 0 and size == len(heap) - place:
            break
        place += _OBJECT_HEADER.size + size + -size % 8
        if number == 0 or number in sizes or place > len(heap):
            raise ValueError("a heap of text is malformed")
        sizes[number] = size
    return sizes


def read_heaps(stream: BinaryIO) -> Heaps:
    """Walks the global heaps, which hold all text. This must come before HDF5 reads any attribute."""
    heaps: Heaps = {}
    end, start = stream.seek(0, os.SEEK_END), 0
    while (address := _next_heap(stream, start)) is not None:
        stream.seek(address)
        (size,) = _HEAP_HEADER.unpack(stream.read(_HEAP_HEADER.size).ljust(_HEAP_HEADER.size))
        if not _HEAP_HEADER.size <= size <= end - address:
            raise ValueError("a heap of text has an impossible size")
        stream.seek(address)
        heaps |= {(address, number): n for number, n in _objects_in(stream.read(size)).items()}
        start = address + size
    return heaps


def _check_texts(dataset: h5py.Dataset, stream: BinaryIO, heaps: Heaps) -> None:
    """Each text must point to an object of its own, and of its length."""
    stream.seek(dataset.id.get_offset())
    pointers = list(_TEXT_POINTER.iter_unpack(stream.read(dataset.size * _TEXT_POINTER.size)))
    if len(set(pointers)) < dataset.size or any(heaps.get((heap, number)) != size for size, heap, number in pointers):
        raise ValueError(f"{dataset.name} points to the wrong text")


def _lies_in_an_index(address: int, stream: BinaryIO) -> bool:
    """An index is mostly zeros, and zeros pass for a chunk, since their checksum is zero too."""
    start = stream.seek(max(address - _INDEX_BYTES + 1, 0))
    return bool(_INDEX_MARK.search(stream.read(address - start)))


def _check_chunks(dataset: h5py.Dataset, stream: BinaryIO) -> None:
    """Each chunk must be found once, with its checksum. HDF5 would take a missing one for zeros."""
    chunks = [dataset.id.get_chunk_info(i) for i in range(dataset.id.get_num_chunks())]
    count = math.prod(-(-n // m) for n, m in zip(dataset.shape, dataset.chunks, strict=True))
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize + _FLETCHER_BYTES
    corners = {c.chunk_offset for c in chunks if all(i < n for i, n in zip(c.chunk_offset, dataset.shape, strict=True))}
    if not len(chunks) == len(corners) == len({chunk.byte_offset for chunk in chunks}) == count:
        raise ValueError(f"a part of {dataset.name} is missing")
    if any(chunk.filter_mask or chunk.size != size or _lies_in_an_index(chunk.byte_offset, stream) for chunk in chunks):
        raise ValueError(f"a part of {dataset.name} has lost its checksum")
    for corner in corners:
        dataset.id.read_direct_chunk(corner)  # Raises if a search of the index misses what a walk has found.


def check_arrays(file: h5py.File, stream: BinaryIO, heaps: Heaps) -> None:
    """Checks the arrays that are stored in the ways that ruinfd stores them."""
    import h5py

    def check(_: str, item: h5py.HLObject) -> None:
        if not isinstance(item, h5py.Dataset):
            return
        if item.fletcher32 and item.id.get_create_plist().get_nfilters() == 1:
            _check_chunks(item, stream)
        elif item.dtype == object and h5py.check_string_dtype(item.dtype) and item.id.get_offset() is not None:
            _check_texts(item, stream, heaps)

    file.visititems(check)
