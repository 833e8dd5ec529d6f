"""E v(G·x) for a random factor G, as an exact projection onto each cell's polynomials.

The weights between two cells are smooth in G but for four values, at which their edges meet. They depend only on the
cells' ratios, so one octave of a graded mesh serves for all.
"""

import math

import numpy as np

from ..._base import limits as _limits
from ..._base.errors import OutOfReach
from ..._base.types import Array
from ..compiled import kernel
from ..polynomials import legendre
from ..polynomials.panels import Panels, evaluate
from .mesh import Mesh, runs
from .translation import Blocks

_SPARE_NODES = 4  # in G, beyond the order: the density takes up some of the rule's degree


def mean_dilation(mesh: Mesh, factors: Array, masses: Array, density: Panels, order: int, extends: bool) -> Blocks:
    """G takes the rising `factors`, or has a `density`. Beyond the mesh v is 0, or its last value if it `extends`."""
    edges = np.append(mesh.edges, [math.inf] * extends)
    reach = np.concatenate((factors, density.left, density.right))
    first = np.minimum(edges.searchsorted(mesh.left * reach.min(), side="right") - 1, edges.size - 1)
    count = np.minimum(edges.searchsorted(mesh.edges[1:] * reach.max()), edges.size - 1) - first
    if count.sum() * order**2 > _limits.SURFACE_NUMBERS:
        raise OutOfReach(f"a grid of {mesh.size:,} cells is too fine for returns that spread so widely")
    target, source = np.repeat(np.arange(mesh.size), count), runs(first, count)
    pairs = np.column_stack((edges[target], edges[target + 1], edges[source], edges[source + 1]))
    pairs = np.ldexp(pairs, -np.frexp(pairs[:, 1:2])[1])
    _, example, index = np.unique(pairs.view("V32")[:, 0], return_index=True, return_inverse=True)
    pairs = pairs[example]
    with np.errstate(divide="ignore", invalid="ignore"):
        meetings = np.sort(np.nan_to_num(pairs[:, [2, 2, 3, 3]] / pairs[:, [1, 0, 1, 0]], posinf=np.inf), axis=1)
    weights, rule = np.zeros((len(pairs), order, order)), legendre.gauss(order)
    start = factors.searchsorted(meetings[:, 0])
    _add(pairs, np.arange(len(pairs)), start, factors.searchsorted(meetings[:, 3]), factors, masses, *rule, weights)
    if density.left.size:
        low, high = meetings[:, :-1].ravel(), meetings[:, 1:].ravel()
        first = density.right.searchsorted(low, side="right")
        count = np.maximum(density.left.searchsorted(high) - first, 0) * (high > low)
        piece, panel = np.repeat(np.arange(low.size), count), runs(first, count)
        low, high = np.maximum(low[piece], density.left[panel]), np.minimum(high[piece], density.right[panel])
        nodes, shares = legendre.gauss(order + _SPARE_NODES)
        steps = np.outer(high - low, nodes)
        # Measured from the panel's own end, or a narrow law would lose mass to the rounding of G.
        inside = ((low - density.left[panel])[:, None] + steps).ravel()
        width = density.right - density.left
        mass = evaluate(0 * width, width, density.coefficients, panel.repeat(nodes.size), inside)
        g, mass = (low[:, None] + steps).ravel(), mass * np.outer(high - low, shares).ravel()
        start = nodes.size * np.arange(piece.size)
        _add(pairs, piece // 3, start, start + nodes.size, g, mass, *rule, weights)
    weights *= (2.0 * np.arange(order) + 1)[:, None]
    used = np.asarray(weights.any(axis=(1, 2)))[index]
    return Blocks(target[used], np.minimum(source[used], mesh.size - 1), weights[index[used]])


@kernel
def _add(
    pairs: Array,
    owner: Array,
    start: Array,
    end: Array,
    factors: Array,
    masses: Array,
    nodes: Array,
    shares: Array,
    out: Array,
) -> None:
    """Adds the factors from start[k] to end[k] to the weights of the pair owner[k]."""
    order = nodes.size
    places, basis = np.empty(2 * order), np.ones((order, 2 * order))
    trial = np.empty((order, order))
    for k in range(owner.size):
        left, right, source_left, source_right = pairs[owner[k]]
        block, width, source_width = out[owner[k]], right - left, source_right - source_left
        for m in range(start[k], end[k]):
            g = factors[m]
            low, high = max(left, source_left / g), min(right, source_right / g)
            if high <= low:
                continue
            for q in range(order):
                step = (high - low) * nodes[q]
                places[q] = 2 * (low - left + step) / width - 1
                on_source = (g * low - source_left + g * step) / source_width if source_width < np.inf else 1.0
                places[order + q] = 2 * min(max(on_source, 0.0), 1.0) - 1
            for q in range(2 * order):
                basis[min(1, order - 1), q] = places[q] if order > 1 else 1.0
            for n in range(2, order):
                a, b = (2 * n - 1) / n, (n - 1) / n
                for q in range(2 * order):
                    basis[n, q] = a * places[q] * basis[n - 1, q] - b * basis[n - 2, q]
            for q in range(order):
                weight = masses[m] * shares[q] * (high - low) / width
                for j in range(order):
                    trial[q, j] = weight * basis[j, order + q]
            for i in range(order):
                for q in range(order):
                    test = basis[i, q]
                    for j in range(order):
                        block[i, j] += test * trial[q, j]
