"""Gauss rules for any law, and the polynomial through values at their nodes."""

from typing import NamedTuple

import numpy as np
import scipy

from ..._base.types import Array


class GaussRule(NamedTuple):
    """Row k of `expansion` takes values at the `nodes` to their coefficient on the k-th orthonormal polynomial."""

    nodes: Array
    expansion: Array

    @property
    def weights(self) -> Array:
        return np.asarray(self.expansion[0])

    @classmethod
    def of_recurrence(cls, diagonal: Array, beside: Array) -> "GaussRule":
        """Return the rule for a Jacobi matrix, by the method of Golub and Welsch."""
        nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside)
        return cls(nodes, vectors * vectors[0])

    @classmethod
    def of_masses(cls, places: Array, masses: Array, count: int) -> "GaussRule":
        """Return the rule for a law on many more `places` than its `count` of nodes, by Stieltjes's recurrence."""
        diagonal, beside, before, now = np.empty(count), np.zeros(count + 1), 0 * places, np.sqrt(masses / masses.sum())
        middle = float(places @ now**2)
        for k in range(count):
            diagonal[k] = (places - middle) @ now**2
            following = (places - middle - diagonal[k]) * now - beside[k] * before
            beside[k + 1] = np.linalg.norm(following)
            before, now = now, following / beside[k + 1]
        rule = cls.of_recurrence(diagonal, beside[1:-1])
        return rule._replace(nodes=rule.nodes + middle)


def lagrange_weights(nodes: Array, place: float) -> Array:
    """Return the weights that take values at the nodes to that of their polynomial at one place."""
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = (place - nodes) / np.subtract.outer(nodes, nodes)
    np.fill_diagonal(factors, 1.0)
    return np.asarray(factors.prod(axis=1))


def differentiation(nodes: Array) -> Array:
    """Return the matrix that takes values at the nodes to the slopes of their polynomial there."""
    gaps = np.subtract.outer(nodes, nodes) / np.ptp(nodes) + np.eye(nodes.size)
    products = gaps.prod(axis=1)
    slopes = (np.divide.outer(products, products) / gaps - np.eye(nodes.size)) / np.ptp(nodes)
    return np.asarray(slopes - np.diag(slopes.sum(axis=1)))
