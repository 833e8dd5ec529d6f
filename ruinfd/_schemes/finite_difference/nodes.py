"""Between a function's values at the nodes and its straight lines on the cells."""

import numpy as np

from ..._base.types import Array, Function
from ..._numerics.polynomials import legendre

_GAUSS_NODES = 8  # in a cell: enough to place a step within it to a few percent


def rate_at_nodes(rate: Function, x: Array) -> Array:
    """A user's rate, averaged as by `at_nodes`. A step at a node then leaves the scheme of second order."""
    samples = rate(x[:-1, None] + np.diff(x)[:, None] * legendre.gauss(_GAUSS_NODES)[0])
    return np.maximum(at_nodes(samples @ legendre.to_coefficients(_GAUSS_NODES)[:, :2]), 0.0)


def at_nodes(lines: Array) -> Array:
    """Values from a function's two Legendre coefficients on each cell.

    Each is the function's average against the node's hat function, so a jump between two nodes counts for its share.
    """
    mean, rise = lines.T
    inner = (mean[:-1] + rise[:-1] / 3 + mean[1:] - rise[1:] / 3) / 2
    return np.concatenate(([mean[0] - rise[0]], inner, [mean[-1] + rise[-1]]))


def between_nodes(v: Array) -> Array:
    """The Legendre coefficients of the straight lines between values, along a new last axis."""
    return np.stack((v[1:] + v[:-1], v[1:] - v[:-1]), axis=-1) / 2
