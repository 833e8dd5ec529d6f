"""Polynomials on cells by NumPy alone, as a reference for the numerical parts."""

from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legder, leggauss, legval, legvander

_NODES, _WEIGHTS = leggauss(24)


def rule(start, end, breaks=()):
    """Gauss nodes and weights on [start, end], for a function that is smooth between the `breaks`."""
    ends = np.unique(np.clip(np.concatenate(([start, end], np.ravel(breaks))), start, end))
    half = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()


def project(function, edges, order, breaks=()):
    """The Legendre coefficients of `function` on each cell."""
    rows = []
    for start, end in pairwise(edges):
        x, weights = rule(start, end, breaks)
        moments = (weights * function(x)) @ legvander(2 * (x - start) / (end - start) - 1, order - 1)
        rows.append(moments * (2 * np.arange(order) + 1) / (end - start))
    return np.array(rows)


def values(edges, coefficients, x):
    """The function with these Legendre coefficients on each cell, and zero outside the cells."""
    cell = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
    z = 2 * (x - edges[cell]) / np.diff(edges)[cell] - 1
    return np.where((x >= edges[0]) & (x < edges[-1]), legval(z, coefficients[cell].T, tensor=False), 0.0)


def convolve(edges, v, decay, steps, heights, order):
    """The coefficients of ∫ K(x − y) dv(y), for K(x) = exp(−decay·x) + the heights of the steps beyond x."""
    slopes = legder(v, axis=1) * 2 / np.diff(edges)[:, None]
    jumps = legval(-1.0, v.T) - np.append(0.0, v[:-1].sum(axis=1))

    def gathered(start, x):
        """∫ exp(−decay·(x − y)) v′(y) dy from `start` to each x."""
        half = (x - start)[:, None] / 2
        y = start + half * (_NODES + 1)
        slope = values(edges, slopes, y.ravel()).reshape(y.shape)
        return (half * np.exp(-decay * (x[:, None] - y)) * slope) @ _WEIGHTS

    # The exponential's part just after each edge, carried from cell to cell.
    carried = [jumps[0]]
    for (start, end), jump in zip(pairwise(edges), jumps[1:], strict=False):
        carried.append(carried[-1] * np.exp(-decay * (end - start)) + gathered(start, np.array([end]))[0] + jump)

    def integral(x):
        cell = np.searchsorted(edges, x.mean()) - 1
        total = carried[cell] * np.exp(-decay * (x - edges[cell])) + gathered(edges[cell], x)
        for step, height in zip(steps, heights, strict=True):
            total += height * (values(edges, v, x) - values(edges, v, x - step))
        return total

    return project(integral, edges, order, np.add.outer(edges, steps))
