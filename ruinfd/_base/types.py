"""Short names for the array types."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Of floats. NumPy's stubs lose or mistake the element type in common calls, such as bincount with weights.
Array = NDArray[Any]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Function = Callable[[Array], Array]
PathLike = str | os.PathLike[str]

NOTHING = np.empty(0)
EPSILON = float(np.finfo(float).eps)


def joined(arrays: Iterable[Array]) -> Array:
    """End to end. Lists of special places are mostly empty, and then this costs nothing."""
    filled = [array for array in arrays if array.size]
    return np.concatenate(filled) if len(filled) > 1 else filled[0] if filled else NOTHING
