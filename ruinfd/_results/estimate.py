"""Numbers with their errors."""

from typing import Any, NamedTuple


class Estimate(NamedTuple):
    """A value with its error. It unpacks as a pair.

    Attributes
    ----------
    value : float or ndarray
        The best value found.
    error : float or ndarray
        An estimate of its absolute error that errs on the large side, of the same shape.

    Examples
    --------
    >>> import ruinfd as rf
    >>> value, error = rf.Estimate(value=0.25, error=0.01)
    >>> value - error, value + error
    (0.24, 0.26)
    """

    value: Any
    error: Any
