"""The package's one exception of its own, and the checks that name a bad argument."""

import difflib
import math
import numbers
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .types import Array


class ConvergenceError(RuntimeError):
    """Raised when a result cannot be brought within the tolerance.

    Attributes
    ----------
    result : object or None
        The best result that was reached, with its error, if there is one.
    summary : str
        The message for someone who cannot reach `result`, such as a user of the command.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> try:
    ...     curve = rf.ruin_probability(model, rtol=1e-10)
    ... except rf.ConvergenceError as failure:
    ...     curve = failure.result  # Check that it is not None, and that its error is small enough for you.
    >>> print(f"{curve(0):.4f}")
    0.5000
    """

    def __init__(self, message: str, result: Any = None, cause: str = "") -> None:
        super().__init__(message)
        self.result, self.cause = result, cause
        self.summary = message


class OutOfReach(Exception):
    """An attempt cannot go on, and the message says why.

    Users never see it: whoever holds the best result so far turns it into a `ConvergenceError`.
    """


def number(
    name: str,
    value: Any,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
) -> float:
    """`value` as a float, if it is a number within the stated bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, (bool, np.bool_, complex)) or not isinstance(value, (float, int, numbers.Number)):
        raise TypeError(f"{name} must be a number, got {value!r:.60}")
    try:
        result = float(value)  # type: ignore[arg-type]
    except OverflowError:
        raise too_large(name) from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise ValueError(f"{name} must be a finite number, got {result}")
    if at_least is not None and result < at_least:
        raise _out_of_bounds(name, "{} or more", at_least, result)
    if above is not None and result <= above:
        raise _out_of_bounds(name, "greater than {}", above, result)
    if at_most is not None and result > at_most:
        raise _out_of_bounds(name, "{} or less", at_most, result)
    return result


def too_large(name: str) -> ValueError:
    """The error for an integer or a fraction that no float can hold."""
    return ValueError(f"{name} is too large: numbers must lie within ±{sys.float_info.max:.2g}")


def _out_of_bounds(name: str, rule: str, bound: float, value: float) -> ValueError:
    """The error for a value past a bound, with all digits if the first few are the same."""
    texts = [f"{bound:g}", f"{value:g}"]
    if texts[0] == texts[1]:
        texts = [repr(float(x)).removesuffix(".0") for x in (bound, value)]
    return ValueError(f"{name} must be {rule.format(texts[0])}, got {texts[1]}")


def whole_number(name: str, value: Any, *, at_least: int, at_most: float | None = None) -> int:
    result = number(name, value, at_least=at_least, at_most=at_most)
    if result != int(result):
        raise ValueError(f"{name} must be a whole number, got {result}")
    return int(result)


def number_array(name: str, values: Any) -> Array:
    """`values` as a new array of floats without NaN."""
    try:
        result = np.array(values, dtype=float)
    except OverflowError:
        raise too_large(name) from None
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, got {values!r:.60}") from None
    if np.isnan(result).any():
        raise ValueError(f"{name} contains NaN; pass numbers only")
    return result


def number_list(name: str, values: Any, *, at_least: float = -math.inf, empty: bool = False) -> Array:
    """`values` as a new one-dimensional array of finite floats."""
    result = np.atleast_1d(number_array(name, values))
    if result.ndim != 1 or not (result.size or empty):
        raise ValueError(f"{name} must be a flat list of at least one number, got shape {result.shape}")
    bad = np.flatnonzero(~np.isfinite(result) | (result < at_least))
    if bad.size:
        wanted = "finite" if at_least == -math.inf else f"finite and {at_least:g} or more"
        raise ValueError(f"{name} must be {wanted}, but {name}[{bad[0]}] is {result[bad[0]]:g}")
    return result


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f"did you mean {by_folded[nearest[0]]!r}?" if nearest else f"choose from {', '.join(by_folded.values())}"


def call_on_arrays(name: str, function: Callable[..., Any], *arguments: Array) -> Array:
    """A user's function at many points, whether it was written for arrays or for single numbers.

    Arithmetic faults become NaN, as they do in NumPy: the caller knows whether it needs the value there.
    """
    shape = arguments[0].shape
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(*(argument.flatten() for argument in arguments)))
            # One number for an array is either a constant or a reduction such as np.max([u, 0]): ask point by point.
            if values.shape == (arguments[0].size,) and values.dtype.kind in "fiub":
                return values.astype(float).reshape(shape)
        except Exception:
            pass
        points = zip(*(argument.ravel().tolist() for argument in arguments), strict=True)
        return np.array([_call_once(name, function, point) for point in points]).reshape(shape)


def _call_once(name: str, function: Callable[..., Any], point: tuple[float, ...]) -> float:
    try:
        value = function(*point)
    except OverflowError:
        return math.inf
    except (ArithmeticError, ValueError):
        return math.nan
    except Exception as fault:
        where = ", ".join(f"{argument:g}" for argument in point)
        raise TypeError(f"{name}({where}) failed with {type(fault).__name__}: {fault}") from fault
    try:
        return math.nan if isinstance(value, complex) else float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return one number for each point, got {value!r:.60}") from None
