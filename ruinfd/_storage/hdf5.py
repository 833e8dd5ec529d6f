"""What all of ruinfd's HDF5 files share: the version, dimension scales, and careful reading.

h5py is imported only when a file is written or read.
"""

from __future__ import annotations

import io
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import limits as _limits
from .._base.types import Array, PathLike
from .._version import __version__
from .atomic import replacing
from .seal import check_seal, seal_for
from .unsealed import check_arrays, read_heaps

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 3


@contextmanager
def writing(path: PathLike, kind: str) -> Iterator[h5py.File]:
    import h5py

    # Built in memory: the HDF5 library does not recover well from a disk that fills up under it.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v110"), track_order=True) as file:
        file.attrs.update(format="ruinfd", format_version=FORMAT_VERSION, kind=kind, written_by=f"ruinfd {__version__}")
        yield file
        file.attrs["members"] = _count_members(file)
    with replacing(path) as draft, open(draft, "wb") as stream:
        stream.write(image.getbuffer())
        stream.write(seal_for(image.getbuffer()))


def _count_members(file: h5py.File) -> int:
    names: list[str] = []
    file.visit(names.append)
    return len(names)


def storable(text: str) -> str:
    """HDF5 strings can hold neither NUL nor half a surrogate pair."""
    return text.replace("\0", "\ufffd").encode("utf-8", "replace").decode()


def write_attributes(group: h5py.Group, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if value is not None:
            # netCDF readers know no booleans.
            group.attrs[name] = (
                storable(value) if isinstance(value, str) else int(value) if isinstance(value, bool) else value
            )


def write_array(group: h5py.Group, name: str, data: Any, *scales: h5py.Dataset, meaning: str = "") -> h5py.Dataset:
    """With a checksum, so that a damaged number is an error rather than a result."""
    import h5py

    data = np.asarray(data)
    if data.dtype.kind in "OU":
        texts = np.array([storable(text) for text in data.ravel()], dtype=object).reshape(data.shape)
        dataset = group.create_dataset(name, data=texts, dtype=h5py.string_dtype())
    else:
        dataset = group.create_dataset(name, data=data, fletcher32=bool(data.ndim and data.size))
    for dimension, scale in zip(dataset.dims if scales else (), scales, strict=False):
        dimension.attach_scale(scale)
        dimension.label = scale.name.rsplit("/", 1)[-1]
    if meaning:
        dataset.attrs["long_name"] = storable(meaning)
    return dataset


def write_scale(group: h5py.Group, name: str, data: Any, meaning: str) -> h5py.Dataset:
    dataset = write_array(group, name, data, meaning=meaning)
    dataset.make_scale(name)
    return dataset


class _Refused(ValueError):
    pass


def _check_format(file: h5py.File, name: str, kinds: Collection[str]) -> None:
    if str(file.attrs.get("format")) != "ruinfd":
        raise _Refused(f"{name} is an HDF5 file, but not a ruinfd result")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise _Refused(
            f"{name} has format version {version}, and this ruinfd reads up to {FORMAT_VERSION}; upgrade ruinfd"
        )
    if (kind := str(file.attrs["kind"])) not in kinds:
        raise _Refused(f"{name} holds a result of the unknown kind {kind!r:.60}; upgrade ruinfd")


@contextmanager
def reading(path: PathLike, kinds: Collection[str]) -> Iterator[h5py.File]:
    """An open file of a known version and kind. Whatever goes wrong in the block is reported as damage to the file."""
    import h5py

    name = os.fspath(path)
    if not os.path.isfile(name):
        raise FileNotFoundError(f"there is no file {name}")
    # Through a Python file, HDF5 takes no lock and cannot reach any other file.
    with open(name, "rb") as stream:
        if stream.read(8) != b"\x89HDF\r\n\x1a\n":
            raise ValueError(f"{name} is not a ruinfd result: it is not an HDF5 file")
        try:
            heaps = None if check_seal(stream) else read_heaps(stream)
            with h5py.File(stream, "r") as file:
                _check_format(file, name, kinds)
                if heaps is not None:
                    check_arrays(file, stream, heaps)
                    # Some parts are optional, so the loss of one would otherwise change the values in silence.
                    if _count_members(file) < file.attrs.get("members", 0):
                        raise ValueError("a group or a dataset is missing, or is a link")
                yield file
        except _Refused as refusal:
            raise ValueError(str(refusal)) from None
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, OverflowError) as fault:
            raise ValueError(f"{name} is truncated or damaged ({fault}); restore it or solve again") from None


def member(group: h5py.Group, name: str) -> Any:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing, or is a link, which is never followed")
    return group[name]


def _dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    import h5py

    dataset = member(group, name)
    if not isinstance(dataset, h5py.Dataset) or dataset.is_virtual or dataset.external:
        raise ValueError(f"{name} is not an array stored in this file")
    # Any other filter would make HDF5 load a plug-in.
    settings = dataset.id.get_create_plist()
    built_in = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)
    if any(settings.get_filter(i)[0] not in built_in for i in range(settings.get_nfilters())):
        raise ValueError(f"{name} needs a compression plug-in")
    if dataset.size > _limits.STORED_NUMBERS:
        raise ValueError(f"{name} claims {dataset.size:,} numbers, and the limit is {_limits.STORED_NUMBERS:,}")
    return dataset


def read_array(group: h5py.Group, name: str, *shape: int | None) -> Array:
    """An array of floats. None in `shape` stands for any length."""
    dataset = _dataset(group, name)
    fits = dataset.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, dataset.shape, strict=True))
    if dataset.dtype.kind not in "fiu" or not fits:
        raise ValueError(f"{name} has the wrong type or shape")
    return np.asarray(dataset[()], dtype=float, order="C")


def read_texts(group: h5py.Group, name: str) -> Array:
    import h5py

    dataset = _dataset(group, name)
    if not h5py.check_string_dtype(dataset.dtype):
        raise ValueError(f"{name} is not text")
    return np.asarray(dataset.asstr()[()], dtype=object)
