"""The decorator for Numba kernels. Kernels take arrays only, so each is compiled once for all models."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from .._base.interrupts import holding_interrupts
from .kernel_cache import KernelCache

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

# With NUMBA_DISABLE_JIT=1, kernels and their helpers run as Python.
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that this Numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Sums may be reordered, which lets the compiler vectorise them. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    **_if_known(no_cfunc_wrapper=True),  # No kernel is passed as a C function.
}


def kernel(function: _Kernel, **options: Any) -> _Kernel:
    if IS_INTERPRETED:  # Compiled code overflows and divides by zero without a warning.
        return np.errstate(all="ignore")(function)
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    # Where `cache=True` would put Numba's own. Only this kernel is affected.
    dispatcher._cache = KernelCache(dispatcher)
    # A KeyboardInterrupt is lost in LLVM's callbacks, and one amid Numba's lazy imports breaks it for good.
    for name in ("_compile_for_args", "compile"):  # The first calls the second, after imports of its own.
        if method := getattr(dispatcher, name, None):
            setattr(dispatcher, name, holding_interrupts("stopping as soon as this kernel is compiled")(method))
    return dispatcher


def inline(function: _Kernel, **options: Any) -> _Kernel:
    """For the small helpers of kernels, which are never called from Python."""
    options |= {"forceinline": True, **_if_known(no_cpython_wrapper=True), **_OPTIONS}
    return numba.njit(**options)(function)


def kernel_in_place(function: _Kernel) -> _Kernel:
    """For a kernel that neither makes nor returns an array, and so needs no counts of references.

    Numba otherwise counts each array in and out of each helper, which is slow to compile and slow to run.
    """
    return kernel(function, **_if_known(_nrt=False))


def inline_in_place(function: _Kernel) -> _Kernel:
    """For a helper that neither makes nor returns an array. Any kernel may call it."""
    return inline(function, **_if_known(_nrt=False))


def spliced(function: _Kernel) -> _Kernel:
    """For a large helper with one caller. It is compiled only as a part of that caller, and so only once."""
    options: dict[str, Any] = {"inline": "always", **_OPTIONS}
    return numba.njit(**options)(function)
