"""∂ψ/∂t = L ψ + λF̄ on nodes that move with the drift, for one stream of claims and no variance.

A fixed mesh needs a short step and a fine cell wherever a kink passes. Here the kinks stay between the same nodes, and
along a node's path

    dψ/dt = λ (E f(x − X) − ψ) + λ (1 − ψ(0, t)) F̄(x),       f(x) = ψ(max(x, 0), t).

The first term is continuous and is integrated by Heun's rule. The steps of the second are integrated exactly.
"""

import math

import numpy as np

from ..._base.types import Array
from ..._numerics.compiled import kernel
from ..._numerics.galerkin.convolution import Assembly, Convolution
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.galerkin.weights import PairWeights
from ..._numerics.interpolants.characteristics import Level, Track
from ..._numerics.interpolants.polygons import adapted, bends, polygon, thinned
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.panels import NO_PANELS, Panels, octaves, with_knots
from ..._numerics.polynomials.projection import Profile
from ..._problem.coefficients import Boundary
from ..._problem.features import Features

_MOVED_SHARE = 0.04  # Atoms this likely move their kinks exactly. The rest of the law goes through the convolution.
_FAINT = 1e-3  # The steps of lighter atoms in F̄ are small enough for Heun's rule.
_ORDER = 4  # of that convolution, whose input is a polygon
_TRACK_START = 2.0**-60  # in scales, where the drift vanishes at 0
# In units of fineness²: how far the solution may stray from a chord, which matches the error of Heun's rule, and the
# least distance of two nodes in claims.
_BEND, _NARROWEST = 0.005, 0.02
# Costs in units of one atom at one node: a node, its share in the convolution, a cell of that, and the calls.
_NODE_WORK, _PROJECTION_WORK, _CELL_WORK, _CALL_WORK = 3, 15, 100, 10_000
_NEAR_ZERO = 1e-3  # in scales: a path from the start of a sticky track must be ruined before it gets here,
_SURE_CLAIMS = 15  # which so many expected claims ensure, but for a chance of 3e-7.
_LEAD_CLAIMS = 10  # The track goes on below 0 for the time of so many claims, so that no step leaves it.
_MOST_KINKS = 24  # that get a cut cell in the convolution
_CELLS = 0.2  # of the convolution in an octave, times the fineness
_FIRST_SPACING = 30  # Of the track's points, one in so many is a first node, also where nothing bends yet.
_MOST_RETRIES = 40  # of a step, each with more nodes
_REDO_BEND = 8  # times the allowed bend: less is mended after the step, and more by repeating it
_TAIL_BEND = 100  # In the tail Heun's relative error is about so many times larger, so that of the chords may be too.
_TOP_GAP = 1e-3  # of the track: the room that the last node leaves before another enters


def moved_atoms(survival: Profile) -> tuple[Array, Array]:
    sizes, masses = survival.steps, survival.heights
    chosen = (sizes > 0) & (masses >= _MOVED_SHARE * masses[sizes > 0].sum()) & (masses > _MOVED_SHARE / 10)
    return sizes[chosen], masses[chosen]


def track_of(features: Features, top: float, fineness: float) -> Track | None:
    """None unless the drift is positive and the variance is 0 all the way."""
    scale, is_sticky = features.scale, Boundary.STICKY in features.boundaries
    rate, survival = features.claim_rate, features.survival(features.laws[0])
    x = scale * np.sinh(np.linspace(0, math.asinh(top / scale), math.ceil(4 * math.asinh(top / scale) / fineness)))
    near = octaves(max(_TRACK_START * scale, features.finest), x[1], 3)
    exposed = survival.heights > _FAINT
    atoms = Profile.of(NO_PANELS, survival.steps[exposed], survival.heights[exposed])
    x = with_knots(x, np.concatenate((near, atoms.steps, features.breakpoints)))[int(is_sticky) :]
    (nodes, weights), width = legendre.gauss(3), np.diff(x)
    drift, diffusion = features.local[0](x[:-1, None] + width[:, None] * nodes)
    if drift.min() <= 0 or diffusion.any():
        return None
    lengths = width * ((1 / drift) @ weights)
    steps = atoms.project(x[:-1], width, 1)[:, 0]
    s, exposure = (np.append(0.0, np.cumsum(parts)) for parts in (lengths, lengths * steps))
    # A surplus that sticks at 0 is taken to start at the track's first point. A claim must come before that matters.
    if np.diff(s).min() <= 0 or (
        is_sticky and rate * survival(x[:1])[0] * np.interp(_NEAR_ZERO * scale, x, s) < _SURE_CLAIMS
    ):
        return None
    x[0], before = 0.0, -_LEAD_CLAIMS / rate
    return Track(np.append(0.0, x), np.append(before, s), np.append(before * steps[0], exposure))


@kernel
def _after_atoms(
    x: Array,
    sizes: Array,
    masses: Array,
    at: Array,
    position: Array,
    exposure: Array,
    weight: float,
    s: Array,
    g: Array,
) -> Array:
    """Σ mass·f(x − size), for rising x. `at`, `position` and `exposure` are the track; the rest is the level."""
    out = np.zeros(x.size)
    for atom in range(sizes.size):
        k, j = 1, 0
        for i in range(x.size):
            y = max(0.0, x[i] - sizes[atom])
            while k < at.size - 2 and at[k + 1] < y:
                k += 1
            share = (y - at[k]) / (at[k + 1] - at[k])
            place = position[k] + share * (position[k + 1] - position[k])
            while j < s.size - 2 and s[j + 1] < place:
                j += 1
            value = g[j] + (g[j + 1] - g[j]) * (place - s[j]) / (s[j + 1] - s[j])
            out[i] += masses[atom] * (value - weight * (exposure[k] + share * (exposure[k + 1] - exposure[k])))
    return out


class MovingNodes:
    """One solution. `fineness` is the step in claims, and sets the spacing too.

    Where ψ is small, the nodes keep its digits down to the value 1/`relative`.
    """

    def __init__(self, features: Features, track: Track, fineness: float, relative: float = 0.0) -> None:
        self.track, self.rate, self.work, self._relative = track, features.claim_rate, 0, relative
        survival = features.survival(features.laws[0])
        self.sizes, self.masses = moved_atoms(survival)
        self.bend = _BEND * fineness**2
        self.mass = float(survival(np.zeros(1))[0])
        light = ~np.isin(survival.steps, self.sizes) & (survival.steps > 0)
        self.rest = None
        if survival.panels.left.size or light.any():
            doublings = max(1, math.ceil(math.log2(track.x[-1] / features.scale / 2)))
            cuts = np.concatenate((features.kinks[:_MOST_KINKS], np.outer(self.sizes[-2:], [1, 2, 3, 4]).ravel()))
            mesh = Mesh.graded(2 * features.scale, doublings, max(4, round(_CELLS / fineness)), cuts)
            profile = Profile.of(survival.panels, survival.steps[light], survival.heights[light])
            self.rest = Convolution(Assembly(mesh, PairWeights(profile, _ORDER)), _ORDER)
        faint = survival.heights <= _FAINT
        self.unexposed = Profile.of(survival.panels, survival.steps[faint], survival.heights[faint])  # F̄ outside H
        s = thinned(track.s[1:], self.rate * track.exposure[1:], self.bend * self._care(track.s[1:] * 0))[0]
        s = with_knots(np.append(track.s[1:-1:_FIRST_SPACING], track.s[-1]), s)
        self.level = Level(0.0, self.rate, s, self.rate * track.exposure_at(s))
        self.narrowest = _NARROWEST * fineness**2 / self.rate

    def _care(self, values: Array) -> Array:
        """The factor on `bend` where ψ has these values."""
        if not self._relative:
            return np.ones(values.size)
        return np.minimum(_TAIL_BEND * (np.abs(values) + 1 / self._relative), 1.0)

    def straying(self, values: Array) -> Array:
        """How far ψ may be from the polygon where it has these values."""
        return _REDO_BEND * self.bend * self._care(values)

    def _continuous_part(self, level: Level, x: Array, exposure: Array) -> Array:
        """The part of dψ/dt that is not in H, at the level's nodes."""
        track = self.track
        after = _after_atoms(x, self.sizes, self.masses, *track, level.weight, level.s, level.g)
        if self.rest:
            at_zero, mesh = level(track, np.zeros(1))[0], self.rest.mesh
            edges = np.union1d(x, np.concatenate((self.sizes, mesh.edges)))
            f = level(track, track.position(edges)) - at_zero
            v = Profile(polygon(edges, f)).project(mesh.left, mesh.width, _ORDER)
            mass = self.mass - self.masses.sum()
            after += (1 - at_zero) * self.unexposed(x) + mass * at_zero
            after += Panels(mesh.left, mesh.edges[1:], mass * v - self.rest(v))(x)
            self.work += _PROJECTION_WORK * x.size + _CELL_WORK * mesh.size
        self.work += x.size * (self.sizes.size + _NODE_WORK) + _CALL_WORK
        return self.rate * (after - self.mass * (level.g - level.weight * exposure))

    def _moved(self, level: Level, time: float) -> Level:
        track, step = self.track, time - level.time
        s, exposure = level.s - step, track.exposure_at(level.s)
        new_exposure = track.exposure_at(s)
        middle = (exposure + new_exposure) / 2

        def completed(g: Array) -> Level:
            # g still lacks the change of the weight λ (1 − ψ(0)), which in turn depends on g at 0.
            at_zero, share = np.interp(0.0, s, g), np.interp(0.0, s, middle)
            weight = self.rate * (1 - at_zero + level.weight * share) / (1 + self.rate * share)
            return Level(time, float(weight), s, g + (weight - level.weight) * middle)

        first = self._continuous_part(level, track.distance(level.s), exposure)
        second = self._continuous_part(completed(level.g + step * first), track.distance(s), new_exposure)
        return completed(level.g + step * (first + second) / 2)

    def advance(self, time: float) -> Level:
        level = self.level
        for _ in range(_MOST_RETRIES):
            moved = self._moved(level, time)
            bend = bends(moved.s, moved.g)
            if self._relative:
                bend /= self._care(moved.g[1:] - moved.weight * self.track.exposure_at(moved.s[1:]))
            bend[moved.s[1:] < 0] = 0.0
            if (bend * (np.diff(moved.s) > self.narrowest)).max() < _REDO_BEND * self.bend:
                break
            # Something has grown between the nodes. New ones must come from before it did.
            level = Level(*level[:2], *adapted(level.s, level.g, bend, 2 * self.bend, 0.0, self.narrowest))
        inside = max(0, moved.s.searchsorted(0.0, side="right") - 1)
        s, g = adapted(moved.s[inside:], moved.g[inside:], bend[inside:], self.bend, self.bend / 4, self.narrowest)
        top = self.track.s[-1]
        if s[-1] < top * (1 - _TOP_GAP):  # New nodes enter at the upper end, where ψ is negligible.
            ends = self.track.exposure_at(np.array([s[-1], top]))
            s, g = np.append(s, top), np.append(g, g[-1] + moved.weight * (ends[1] - ends[0]))
        self.level = Level(time, moved.weight, s, g)
        return moved
