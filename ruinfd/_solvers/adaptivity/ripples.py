"""The error that evenly spaced atoms hide from both orders.

Each atom puts a kink in the solution. Many in a row, alike and evenly spaced, make a ripple that is orthogonal to the
polynomials of a cell, so no comparison of orders shows it. Its height follows from the equation instead.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials.panels import NO_PANELS
from ..._numerics.polynomials.projection import Profile
from ..._problem.crossings import Crossing
from ..._problem.features import Features

_UNSEEN = 4  # A cell with so many periods of a ripple shows too little of it at the lower order.
_ALIKE = 0.3  # Atoms whose gaps or masses differ by more than this share leave a trace in the coefficients.
_ECHO = 0.5  # of the product of a ripple and of the claims that pass it on; 0.1 fell short on random lattices


class _Stream(NamedTuple):
    """Claims or jumps, whose rate of ruin steps as `rate` times the `atoms` do."""

    state: int
    rate: float
    atoms: Profile
    has_polygon: bool = False

    @classmethod
    def of(cls, way: Crossing, x: Array) -> "_Stream":
        places = way.places(way.term.law.atoms[0], x)
        steps = np.abs(way.rate(places * (1 - 1e-12)) - way.rate(places * (1 + 1e-12)))
        rate = float(way(places)[0].max(initial=0.0)) or 1.0
        return cls(way.term.state, rate, Profile.of(NO_PANELS, places, steps / rate))


class Ripples:
    def __init__(self, features: Features, has_polygon: bool = False) -> None:
        """If the solution `has_polygon`, that holds the ripple itself, and only its echo is left."""
        self._features = features
        streams = [_Stream(each.state, each.rate, each.law.steps, has_polygon) for each in features.claims]
        streams += [_Stream.of(way, features.x) for way in features.ruinous if way.term.law.atoms[0].size > _UNSEEN]
        rows = [self._row(stream) for stream in streams if stream.atoms.steps.size >= _UNSEEN + 2]
        self._rows = [row for row in rows if row[1].size >= _UNSEEN]

    def __bool__(self) -> bool:
        return bool(self._rows)

    def _row(self, claims: _Stream) -> tuple[_Stream, Array, Array, Array]:
        """The atoms that are like both neighbours, the height of the ripple at each, and how a claim passes it on."""
        places, masses = claims.atoms.steps, claims.atoms.heights
        gaps = np.diff(places)
        is_even = (np.abs(np.diff(gaps)) <= _ALIKE * gaps[1:]) & (
            np.abs(np.diff(masses, 2)) <= 2 * _ALIKE * masses[1:-1]
        )
        is_even = scipy.ndimage.binary_opening(is_even, np.ones(_UNSEEN, bool))  # A few in a row are alike by chance.
        places, masses, gaps = places[1:-1][is_even], masses[1:-1][is_even], gaps[1:][is_even]
        features = self._features
        near = np.minimum(features.x.searchsorted(places), features.x.size - 1)
        waves = 2 * math.pi / gaps
        # A sawtooth of the slope gives arcs of the height mass·gap/8. The grid's ends shift them by as much again.
        # The stiffness is what the equation sets against a wave of this length, over its wave number.
        stiffness = (
            np.abs(features.drift[claims.state, near])
            + features.diffusion[claims.state, near] * waves
            + claims.rate / waves
        )
        return claims, places, claims.rate * masses * gaps / (4 * stiffness), 2 * claims.rate / (waves * stiffness)

    def errors(self, mesh: Mesh, step: Array) -> Array:
        """On each cell. `step` is, for each state, the size of the solution's jump at the ruin level."""
        errors = np.zeros((len(step), mesh.size))
        for claims, places, heights, echoes in self._rows:
            cell, whole = (
                np.minimum(edges.searchsorted(places), edges.size - 1) - 1 for edges in (mesh.edges, mesh.whole_edges)
            )
            own = np.zeros(mesh.size)
            left = heights * np.minimum(echoes, 1.0) if claims.has_polygon else heights
            np.maximum.at(own, cell, left * (np.bincount(cell)[cell] >= _UNSEEN))
            # Cuts resolve the ripple itself. But far claims take v from whole cells, and so lose its echo.
            is_crowded = np.bincount(whole, minlength=mesh.whole_width.size) >= _UNSEEN
            echo = _ECHO * heights.max() * echoes[heights.argmax()] * claims.atoms(np.array(mesh.spacing))
            fading = np.maximum(claims.atoms(mesh.whole_edges[:-1]), 0.0) * is_crowded
            errors[claims.state] += step[claims.state] * (own + echo * fading[mesh.whole])
        return errors
