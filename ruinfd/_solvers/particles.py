"""Paulsen's equation (12) while heavy atoms keep kinks moving through ψ, in a model with no variance.

A fixed mesh needs a short step and a fine cell wherever a kink passes. Here the nodes move with the drift, so the kinks
stay between the same nodes, and along a node's path

    dψ/dt = λ (E f(x − X) − ψ) + λ (1 − ψ(0, t)) F̄(x),       f(x) = ψ(max(x, 0), t).

The first term is continuous and is integrated by Heun's rule. The steps of the second are integrated exactly.
Two runs go side by side, one with twice the step and twice the spacing. Their difference is three times the error.
"""

import math
from collections.abc import Callable

import numpy as np

from .._base import limits as _limits
from .._base.errors import OutOfReach
from .._base.types import Array
from .._numerics.compiled import kernel
from .._numerics.galerkin.convolution import Assembly, Convolution
from .._numerics.galerkin.mesh import Mesh
from .._numerics.galerkin.weights import PairWeights
from .._numerics.interpolants.characteristics import Characteristics, Level, Track, between
from .._numerics.interpolants.polygons import adapted, bends, polygon, thinned
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import NO_PANELS, Panels, octaves, with_knots
from .._numerics.polynomials.projection import Profile
from .equation import Boundary, Equation
from .far_field import FarField
from .refinement import Tolerance

METHOD = "nodes that move with the drift"
_HEAVY = 0.04  # Atoms this likely move their kinks exactly. The rest of the law goes through the convolution.
THINNING = 0.15  # the share of the tolerance spent on storing fewer nodes
_FAINT = 1e-3  # The steps of lighter atoms in F̄ are small enough for Heun's rule.
_ORDER = 4
_MOST_CLAIMS = 3000
_MOST_WORK = 1.5e9  # nodes × steps × terms: about half a minute
_TRACK_START = 2.0**-60  # in scales, where the drift vanishes at 0


def _heavy(equation: Equation) -> tuple[Array, Array]:
    sizes, masses = equation.survival.steps, equation.survival.heights
    chosen = (sizes > 0) & (masses >= _HEAVY * masses[sizes > 0].sum()) & (masses > _HEAVY / 10)
    return sizes[chosen], masses[chosen]


def _track(equation: Equation, top: float, fineness: float) -> Track | None:
    """None unless the drift is positive and the variance is 0 all the way."""
    scale, rests = equation.scale, equation.boundary is Boundary.RESTS
    x = scale * np.sinh(np.linspace(0, math.asinh(top / scale), math.ceil(4 * math.asinh(top / scale) / fineness)))
    near = octaves(max(_TRACK_START * scale, equation.finest), x[1], 3)
    exposed = equation.survival.heights > _FAINT
    atoms = Profile.of(NO_PANELS, equation.survival.steps[exposed], equation.survival.heights[exposed])
    x = with_knots(x, np.concatenate((near, atoms.steps, equation.breakpoints)))[int(rests) :]
    (nodes, weights), width = legendre.gauss(3), np.diff(x)
    drift, diffusion = equation.coefficients(x[:-1, None] + width[:, None] * nodes)
    if drift.min() <= 0 or diffusion.any():
        return None
    lengths = width * ((1 / drift) @ weights)
    survival = atoms.project(x[:-1], width, 1)[:, 0]
    s, exposure = (np.append(0.0, np.cumsum(parts)) for parts in (lengths, lengths * survival))
    # A surplus that rests at 0 is taken to start at the track's first point. A claim must come before that matters.
    if np.diff(s).min() <= 0 or (
        rests and equation.rate * equation.survival(x[:1])[0] * np.interp(1e-3 * scale, x, s) < 15
    ):
        return None
    x[0], before = 0.0, -10 / equation.rate
    return Track(np.append(0.0, x), np.append(before, s), np.append(before * survival[0], exposure))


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


class _Run:
    """One solution. `fineness` is the step in claims, and sets the spacing too."""

    def __init__(self, equation: Equation, track: Track, fineness: float) -> None:
        self.track, self.rate, self.work = track, equation.rate, 0
        self.sizes, self.masses = _heavy(equation)
        self.bend = 0.005 * fineness**2
        survival = equation.survival
        self.mass = float(survival(np.zeros(1))[0])
        light = ~np.isin(survival.steps, self.sizes) & (survival.steps > 0)
        self.rest = None
        if survival.panels.left.size or light.any():
            doublings = max(1, math.ceil(math.log2(track.x[-1] / equation.scale / 2)))
            cuts = np.concatenate((equation.kinks[:24], np.outer(self.sizes[-2:], [1, 2, 3, 4]).ravel()))
            mesh = Mesh.graded(2 * equation.scale, doublings, max(4, round(0.2 / fineness)), cuts)
            profile = Profile.of(survival.panels, survival.steps[light], survival.heights[light])
            self.rest = Convolution(Assembly(mesh, PairWeights(profile, _ORDER)), _ORDER)
        faint = survival.heights <= _FAINT
        self.unexposed = Profile.of(survival.panels, survival.steps[faint], survival.heights[faint])  # F̄ outside H
        s = thinned(track.s[1:], self.rate * track.exposure[1:], self.bend)[0]
        s = with_knots(np.append(track.s[1:-1:30], track.s[-1]), s)
        self.level = Level(0.0, self.rate, s, self.rate * track.exposure_at(s))
        self.narrowest = 0.02 * fineness**2 / self.rate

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
        self.work += (
            x.size * (self.sizes.size + 3) + (15 * x.size + 100 * self.rest.mesh.size if self.rest else 0) + 10_000
        )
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
        for _ in range(40):
            moved = self._moved(level, time)
            bend = bends(moved.s, moved.g)
            bend[moved.s[1:] < 0] = 0.0
            if (bend * (np.diff(moved.s) > self.narrowest)).max() < 8 * self.bend:
                break
            # Something has grown between the nodes. New ones must come from before it did.
            level = Level(*level[:2], *adapted(level.s, level.g, bend, 2 * self.bend, 0.0, self.narrowest))
        inside = max(0, moved.s.searchsorted(0.0, side="right") - 1)
        s, g = adapted(moved.s[inside:], moved.g[inside:], bend[inside:], self.bend, self.bend / 4, self.narrowest)
        top = self.track.s[-1]
        if s[-1] < top * (1 - 1e-3):  # New nodes enter at the upper end, where ψ is negligible.
            ends = self.track.exposure_at(np.array([s[-1], top]))
            s, g = np.append(s, top), np.append(g, g[-1] + moved.weight * (ends[1] - ends[0]))
        self.level = Level(time, moved.weight, s, g)
        return moved


def follow_kinks(
    far: FarField, horizon: float, tolerance: Tolerance, faded: float, report: Callable[[float], None]
) -> Characteristics | None:
    """The surface until the horizon, or until its kinks have faded. None if the model has none of this kind.

    A lower `faded` than 1 waits until they are smaller by that factor.
    """
    equation, atol = far.equation, tolerance.floor
    if equation.boundary is Boundary.CREEPS or not _heavy(equation)[0].size:
        return None
    claims = min(equation.rate * horizon, _MOST_CLAIMS)
    largest = far.x[far.survival * max(claims, 1.0) > atol / 3000].max(initial=equation.scale)
    top = 32 * (largest + claims * min(far.outgo[-1] / equation.rate, largest))
    fineness, work = 1.1 * math.sqrt(min(atol, 1e-3)), 0.0
    while top < far.x[-1]:
        tracks = _track(equation, top, 2 * fineness), _track(equation, top, fineness)
        if tracks[0] is None or tracks[1] is None:
            break
        coarse, fine = _Run(equation, tracks[0], 2 * fineness), _Run(equation, tracks[1], fineness)
        result = _march(coarse, fine, horizon, fineness, atol, faded, _MOST_WORK - work, report)
        if isinstance(result, Characteristics):
            return result
        fineness, work = fineness * min(0.7, 0.8 / math.sqrt(result)), work + coarse.work + fine.work
    return None


def _march(
    coarse: _Run,
    fine: _Run,
    horizon: float,
    fineness: float,
    atol: float,
    faded: float,
    budget: float,
    report: Callable[[float], None],
) -> Characteristics | float:
    """The result, or else the factor by which its error has become too large."""
    track, rate = fine.track, fine.rate * fine.mass
    # The time for a claim, or, with a large loading, for the drift to make up for the smallest heavy one.
    crossing = float(track.position(fine.sizes[:1])[0])
    unit = 1 / (rate * max(1.0, 1 / math.sqrt(rate * crossing)))
    levels, errors, numbers, rough, time = [fine.level], [0.0], 0, 0.0, 0.0
    while time < horizon:
        step = min(
            2 * fineness * unit * min(1.0, 0.6 + 0.2 * rate * time), horizon / 2
        )  # The first kinks are sharpest.
        time = horizon if time + step >= horizon else min(time + step, (time + horizon) / 2)
        previous, start, first = coarse.level, fine.level, levels[-1].time
        middle, end, following = fine.advance((first + time) / 2), fine.advance(time), coarse.advance(time)
        levels += [Level(*level[:2], *thinned(level.s, level.g, THINNING * atol)) for level in (middle, end)]
        s = levels[-2].s[levels[-2].s > 0]
        s = np.concatenate(([0.0], s, s[:-1] + np.diff(s) / 2))
        values = middle(track, s)
        gap = np.abs(
            between(coarse.track, previous, following, coarse.track.position(track.distance(s)), middle.time) - values
        )
        beyond = 30 * abs(end(track, track.position(track.x[-1:] / 2))[0])
        error = max(0.8 * gap.max() + THINNING * atol + 8 * fine.bend + beyond, 0.99 * errors[-1])
        if error > atol:
            return error / atol
        errors += [error, error]
        numbers += 4 * levels[-1].s.size
        if coarse.work + fine.work > budget or numbers > _limits.SURFACE_NUMBERS:
            raise OutOfReach("the kinks that the claims' atoms make travel too far")
        report(time / horizon)
        # A kink shows as a jump in ∂ψ/∂t. The long steps of a fixed mesh can take over when those are small.
        rough = max(np.abs(start(track, s) - 2 * values + end(track, s)).max() / (fineness * atol), 0.9 * rough)
        is_late = horizon > 1.3 * time and error < 0.65 * atol
        if (rough < 15 * faded and is_late and time * rate > 1) or time * rate > _MOST_CLAIMS:
            levels[-1] = end  # in full, since a mesh would chase the corners of a thinned one
            break
        if rough < 4 * faded and horizon > 2 * time and time * rate > 1:
            return error / (0.65 * atol)
    return Characteristics(track, tuple(levels), np.array([level.time for level in levels]), np.array(errors[1:]))
