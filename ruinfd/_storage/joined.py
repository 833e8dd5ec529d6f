"""Many arrays of different shapes, stored end to end in one dataset."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.types import Array
from .hdf5 import read_array, write_array

if TYPE_CHECKING:
    import h5py

_LARGEST_SIZE = 1e9  # of one dimension: beyond any grid, and safe to turn into an integer


def rising(edges: Array) -> Array:
    if edges.size < 2 or not (edges[0] >= 0 and np.all(np.diff(edges) >= 0)):
        raise ValueError("edges or times do not rise")
    return edges


def write_joined(group: h5py.Group, name: str, parts: list[Array]) -> None:
    write_array(group, name, np.concatenate([np.ravel(part) for part in parts]))


def read_joined(group: h5py.Group, name: str, shapes: Any) -> list[Array]:
    """Arrays of the given shapes, one row each, that were stored end to end."""
    shapes = np.asarray(shapes, dtype=np.int64).reshape(len(shapes), -1)
    ends = np.append(0, shapes.prod(axis=1).cumsum())
    whole = read_array(group, name, int(ends[-1]))
    return [whole[a:b].reshape(shape) for (a, b), shape in zip(itertools.pairwise(ends), shapes, strict=True)]


def read_shapes(group: h5py.Group, count: int, columns: int) -> Any:
    shapes = read_array(group, "shapes", count, columns)
    if not np.all((shapes >= 0) & (shapes < _LARGEST_SIZE)) or shapes[:, :2].min() < 1:
        raise ValueError("shapes are not sizes")
    return shapes.astype(np.int64)
