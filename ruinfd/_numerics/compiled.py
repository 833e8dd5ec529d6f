"""The decorator for Numba kernels. Kernels take arrays only, so each is compiled once for all models."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from .kernel_cache import KernelCache

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

# With NUMBA_DISABLE_JIT=1, kernels and their helpers run as Python.
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

# Sums may be reordered, which lets the compiler vectorise them. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def kernel(function: _Kernel) -> _Kernel:
    if IS_INTERPRETED:  # Compiled code overflows and divides by zero without a warning.
        return np.errstate(all="ignore")(function)
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    # Where `cache=True` would put Numba's own. Only this kernel is affected.
    dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


def inline(function: _Kernel) -> _Kernel:
    """For the small helpers of kernels, which are never called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)
