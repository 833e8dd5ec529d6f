"""A stand-in for an array, which records the branches that a user's function takes, and knows when it loses sight.

It is no subclass of ndarray, so its numbers can leave only through its own methods: that is how a loss is known.
Outcomes such as that of u < 5 or floor(u) are handed out as plain arrays, since they are on the record already.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.special

from .types import Array

_HASH = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses no earlier outcome
_HALF_WORD = np.uint64(32)  # Whole numbers differ in the high bits of a float, so those are folded onto the low ones.

_STEPS = {np.sign, np.floor, np.ceil, np.trunc, np.rint, np.floor_divide}
_CHOICES = {np.maximum, np.minimum, np.fmax, np.fmin, np.absolute, np.fabs, np.copysign}
# These go on varying between their jumps. The function beside each tells its pieces apart.
_PIECES: dict[Any, Callable[..., Any]] = {
    np.remainder: np.floor_divide,
    np.divmod: np.floor_divide,
    np.fmod: lambda a, b: np.rint((a - np.fmod(a, b)) / b),
    np.modf: np.trunc,
    np.heaviside: lambda x, _: np.sign(x),
    np.interp: lambda x, xp, fp, left=None, right=None, period=None: (
        np.searchsorted(xp, x)
        if period is None
        else np.searchsorted(np.sort(np.mod(xp, period)), x % period) + len(xp) * (x // period)
    ),
}
_LOOK_UPS = {np.searchsorted, np.digitize, np.round, np.around, np.fix}
_OF_SHAPE = {np.shape, np.ndim, np.size}
_WITHOUT_BRANCHES = {
    *(np.where, np.select, np.choose, np.sum, np.prod, np.mean, np.dot, np.outer, np.polyval, np.sinc, np.nan_to_num),
    *(np.zeros_like, np.ones_like, np.full_like, np.empty_like, np.copy, np.real, np.ravel, np.reshape, np.squeeze),
    *(np.atleast_1d, np.expand_dims, np.broadcast_to, np.broadcast_arrays, np.stack, np.column_stack, np.transpose),
}


class Record:
    """For each point, a hash of the branches taken, and one of the signs of all sums.

    A sum that changes sign is no branch, but it leads to one: (x − 5)² < 1e-6 is false on both sides of the band.
    If it `is_lost`, the function may have taken further branches out of sight.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.branches, self.signs, self.is_lost = np.zeros(shape, np.uint64), np.zeros(shape, np.uint64), False

    def branch(self, outcome: Any) -> Any:
        """The `outcome`, once it is noted."""
        self.is_lost |= not _note(self.branches, outcome)
        return outcome


def _note(hashes: Array, outcome: Any) -> bool:
    """Whether the outcome can be traced back to the points. That of a selection of them cannot."""
    outcome = np.asarray(outcome)
    if outcome.dtype.kind not in "biuf" or (hashes.ndim and hashes.size not in outcome.shape):
        return False
    if hashes.ndim:
        outcome = outcome.swapaxes(0, outcome.shape.index(hashes.size))
    bits = (outcome.reshape(*hashes.shape, -1).astype(float) + 0.0).view(np.uint64)
    hashes *= _HASH
    hashes += (bits ^ (bits >> _HALF_WORD)) @ np.arange(1, 2 * bits.shape[-1], 2, dtype=np.uint64) + np.uint64(1)
    return True


class Watched(np.lib.mixins.NDArrayOperatorsMixin):
    """Numbers whose comparisons go on the `record`, as do those of all that is computed from them."""

    def __init__(self, values: Any, record: Record) -> None:
        self._values, self._record = np.asarray(values), record
        self.shape, self.ndim, self.size = self._values.shape, self._values.ndim, self._values.size
        self.dtype = self._values.dtype

    def _derived(self, result: Any) -> Any:
        return tuple(map(self._derived, result)) if isinstance(result, tuple) else Watched(result, self._record)

    def _released(self) -> Array:
        self._record.is_lost = True
        return self._values

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain, record = _plain(inputs), self._record
        if method == "outer":
            plain, method = (np.reshape(plain[0], np.shape(plain[0]) + (1,) * np.ndim(plain[1])), plain[1]), "__call__"
        first = np.array(plain[0]) if "out" in options else plain[0]  # It may be overwritten.
        if ufunc in _PIECES:
            record.branch(_PIECES[ufunc](*plain))
        result = getattr(ufunc, method)(*plain, **_plain(options))
        if method != "__call__":
            record.is_lost |= ufunc not in (np.add, np.multiply)
        elif not any(getattr(library, ufunc.__name__, None) is ufunc for library in (np, scipy.special)):
            record.is_lost = True  # It was compiled from code of the user's.
        elif ufunc in _STEPS or np.asarray(result).dtype == bool:
            return record.branch(result)
        elif ufunc in _CHOICES:
            record.branch(result == first)
        elif ufunc in (np.add, np.subtract):
            _note(record.signs, result > 0)
        return self._derived(result)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _RESTATED:
            return _RESTATED[function](*arguments, **options)
        arguments, options = _plain(arguments), _plain(options)
        result = function(*arguments, **options)
        if function in _LOOK_UPS:
            return self._record.branch(result)
        if function in _PIECES:
            self._record.branch(_PIECES[function](*arguments, **options))
        elif function not in _WITHOUT_BRANCHES:
            self._record.is_lost |= function not in _OF_SHAPE
            return self._derived(result) if isinstance(result, np.ndarray) and result.dtype == float else result
        return self._derived(result)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if name in ("clip", "round", "sum", "prod", "dot", "copy", "ravel", "squeeze"):
            return partial(getattr(np, name), self)
        if name in ("reshape", "flatten"):
            return lambda *shape: self._derived(getattr(self._values, name)(*shape))
        return getattr(self._released(), name)

    def astype(self, dtype: Any, **options: Any) -> Any:
        result = self._values.astype(dtype, **options)
        return self._derived(result) if result.dtype.kind == "f" else self._record.branch(result)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._released(), dtype)

    def __float__(self) -> float:
        return float(self._released())

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __int__(self) -> int:
        return int(np.trunc(self))

    __trunc__ = __int__

    def __floor__(self) -> int:
        return math.floor(np.floor(self))

    def __ceil__(self) -> int:
        return math.ceil(np.ceil(self))

    def __round__(self, digits: int | None = None) -> Any:
        return self._record.branch(round(float(self._values), digits))

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Any:
        return map(self._derived, self._values)

    def __getitem__(self, index: Any) -> Any:
        return self._derived(self._values[_plain(index)])

    def __setitem__(self, index: Any, values: Any) -> None:
        self._values[_plain(index)] = _plain(values)


def _plain(thing: Any) -> Any:
    if type(thing) in (tuple, list):
        return type(thing)(map(_plain, thing))
    if isinstance(thing, dict):
        return {key: _plain(value) for key, value in thing.items()}
    return thing._values if isinstance(thing, Watched) else thing


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for choice, bound in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        a = a if bound is None else choice(a, bound)
    return a


def _piecewise(x: Any, condlist: Any, funclist: Any, *arguments: Any, **options: Any) -> Any:
    piece = np.piecewise(np.zeros(np.shape(x), int), condlist, range(1, len(funclist) + 1))
    values = [each(x, *arguments, **options) if callable(each) else each for each in funclist]
    return np.select([piece == k + 1 for k in range(len(values))], values)


# NumPy's own versions would compare plain arrays.
_RESTATED: dict[Any, Callable[..., Any]] = {np.clip: _clip, np.piecewise: _piecewise}
