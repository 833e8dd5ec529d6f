"""Short names for the array types."""

import os
from collections.abc import Callable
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
