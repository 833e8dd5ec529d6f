"""The kernel of one period on a mesh:   (K v)(x) = E[ v(g·x − Z); g·x ≥ Z ].

Read from the end of the period backwards, K is three steps: the convolution with the claims, v − J v, which is that of
continuous time; the average over the premium; and the dilation by g. Each integrates its kernel exactly against the
polynomials through the nodes, so Nyström's method keeps its order although the kernel jumps.

Random returns make the dilation a mean over g. It then comes second, since the premium earns the same return.
"""

import math
from dataclasses import replace

import numpy as np

from ..._base.types import NOTHING, Array
from ..._numerics.galerkin.convolution import Assembly, Convolution
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.galerkin.scaling import mean_dilation
from ..._numerics.galerkin.translation import dilation, increment
from ..._numerics.galerkin.weights import PairWeights
from ..._numerics.linalg.gmres import gmres
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.projection import Profile
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.problem import Problem
from ..._problem.terms import Claims, Local
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.operator import Galerkin
from ..._schemes.galerkin.resolvent import Resolvent
from ...claims._composed import merged_atoms
from ...claims._table import LawTable
from .period import PeriodMap

_MOST_JUMPS = 250  # of the solution that get a cut cell from the start. Refinement finds any others.
_MOST_PAIRS = 150_000  # of cells with a weight of their own
_FEW_ATOMS = 50  # So many are moved exactly, one by one. More go through the claims' convolution.
_PAIRED_ATOMS = 10  # Cuts come from pairs, so only the heaviest atoms of a law take part,
_KNOT_ATOMS = 20  # or this many where the claims' kinks start,
_KNOT_KINKS = 8  # with this many jumps of the claims' density.
_MOST_LATER_CUTS = 12  # The smoother kinks of the next period get cuts only if they are this few.
_SMOOTHINGS = 7  # A period's claims make a jump one order smoother, and after so many no polynomial here feels it.
_MOST_IMAGES = 400  # cuts that follow the jumps of a user's functions back through the periods
_JUMP_PARTS = 30  # A jump below one in so many parts of the tolerance gets no cut.
_SAME_PLACE = 1e-12  # relative: cuts that differ by rounding alone
_LEAST_VARIANCE = 1e-12  # of the squared mean: keeps the matched claim rate above 0 for a fixed amount
_MOST_RESTARTS = 40  # of GMRES, each with the cells scaled anew,
_MOST_ITERATIONS = 120  # and with at most this many vectors in memory
_STEEPEST_FALL = 100  # A cell's size is at least its left neighbour's over this, as v may pass through 0.
_FINEST_RTOL = 1e-11  # below which the defect is rounding
_CONVERGED = 1e-3  # the defect over the tolerance at which to stop
_GMRES_AIM = 5e-4  # half of that, so that one more restart is seldom needed
_GMRES_GAIN = 1e-13  # the most by which one restart can shrink the defect
_MAY_STALL = 1e3  # Below this ratio, a defect that no longer halves is taken as it is, and reported.
_UNSEEN = 1e-2  # of the tolerance: the most error that is assumed in a cell whose own defect is small
PRECONDITIONER_MARGIN = 10  # on an error that comes from the preconditioner, and not from the true inverse


def _variance(law: LawTable) -> float:
    table, (values, probabilities) = law.survival().panels, law.atoms
    width = table.right - table.left
    moments = table.coefficients[:, 0] * (table.left + table.right) + table.coefficients[:, 1] * width / 3
    return max(float(moments @ width + values**2 @ probabilities) - law.mean() ** 2, _LEAST_VARIANCE * law.mean() ** 2)


def _matched_problem(period: PeriodMap) -> Problem:
    """In continuous time, with the same mean, variance and tail in a unit of time as one period has."""
    mean, income, rate, variance = period.claims.mean(), period.income.mean(), 1.0, 0.0
    if mean < math.inf:
        own = _variance(period.claims)
        other = _variance(period.income) if period.income.atoms[1].max(initial=0) < 1 else 0.0
        rate, variance = min(1.0, (own + other) / (own + mean**2)), max(0.0, other - mean**2)
        income -= (1 - rate) * mean
    slope, spread = period.interest, 0.0
    if period.returns:  # The logarithm of a large surplus gets its mean and its variance.
        growth, spread = period.returns.log_moments
        slope, income = growth + spread / 2, income + period.income.mean() * max(growth, -0.5) * (income > 0)
    local = Local(coefficients=lambda x: (income + slope * x, variance + spread * x * x))
    return Problem(terms=(local, Claims(rate=rate, law=period.claims)))


class PeriodKernel:
    """What all meshes share. A moment-matched problem says where the grid may end, and preconditions GMRES."""

    def __init__(self, period: PeriodMap, tolerance: Tolerance) -> None:
        self.period, self.features = period, Features(_matched_problem(period), tolerance.atol)
        self.far, self.scheme = FarField(self.features), Galerkin(self.features)
        self.survival = self.features.survival(period.claims)
        self.claims_tail = self.far.ruin_rate / self.features.claim_rate  # on the log grid
        self.income = period.income.survival()
        # With atoms on both sides the solution jumps, and the claims' atoms must then move those jumps exactly.
        self.moves_atoms = bool(period.claims.has_atoms and period.income.atoms[0].size > 0)
        self.moves_atoms &= period.claims.atoms[0].size <= _FEW_ATOMS
        self.has_knots = bool(self.features.kinks.size) and period.claims.atoms[0].size <= _FEW_ATOMS
        self._weights: dict[tuple[str, int], PairWeights] = {}
        self._least_jump = (tolerance.floor + tolerance.rtol / 100) / _JUMP_PARTS

    def weights(self, name: str, profile: Profile, order: int) -> PairWeights:
        return self._weights.setdefault((name, order), PairWeights(profile, order))

    def cuts(self, source_cuts: Array = NOTHING, steps: Array = NOTHING, periods: float = math.inf) -> Array:
        """The jumps and kinks of the solution, and of the two functions in the middle of a period.

        At the `steps`, the solution itself is made to jump or bend, for up to so many `periods`.
        """
        claims, income, growth = self.period.claims, self.period.income, self.period.growth
        incomes = np.concatenate((income.heavy_atoms[-_PAIRED_ATOMS:], income.knots[:2], [0.0][: not income.has_atoms]))
        knots = np.concatenate((claims.kinks(self.survival)[:_KNOT_KINKS], claims.heavy_atoms[-_KNOT_ATOMS:]))
        if self.period.returns:
            return _distinct(self._cuts_with_returns(knots, incomes, source_cuts, steps, periods))
        after = np.subtract.outer(knots, incomes).ravel()
        source_cuts = np.append(source_cuts, steps)
        cuts = [knots, after, after / growth, source_cuts, *self._images(steps, knots, incomes, periods)]
        # A period later each kink returns, one order smoother, moved by a knot or by the smallest claims.
        later = np.add.outer(after[after > 0] / growth, np.append(0.0, knots)).ravel()
        if later.size * incomes.size <= _MOST_LATER_CUTS:
            cuts += [later, *(np.subtract.outer(later, incomes).ravel() / factor for factor in (1.0, growth))]
        if self.moves_atoms:
            values, probabilities = self.period.atoms
            places, sizes, room = np.append(0.0, source_cuts), np.ones(1 + source_cuts.size), _MOST_JUMPS
            while places.size and room > 0:
                cuts.append(np.add.outer(places, claims.heavy_atoms[-_PAIRED_ATOMS:]).ravel())
                places, sizes = merged_atoms(
                    np.add.outer(places, values).ravel(), np.outer(sizes, probabilities).ravel()
                )
                kept = np.flatnonzero((places > _SAME_PLACE * claims.scale) & (sizes > self._least_jump))
                kept = kept[np.argsort(-sizes[kept])[: room // 2 + 1]]
                cuts += [places[kept], places[kept] / growth]
                places, sizes, room = places[kept] / growth, sizes[kept], room - kept.size
        elif income.atoms[0].size == 1:  # Each atom makes a jump, which periods without claims hand on.
            (places, sizes), paid = claims.atoms, income.atoms[0][0]
            no_claims, jumps = sizes[places == 0].sum(), list[Array]()
            for _ in range(int(min(periods, _SMOOTHINGS))):
                is_kept = (places > paid) & (sizes > _JUMP_PARTS * self._least_jump)
                if sum(each.size for each in jumps) + 3 * np.count_nonzero(is_kept) > 3 * _MOST_JUMPS:
                    break
                jumps += [places[is_kept], places[is_kept] - paid, (places[is_kept] - paid) / growth]
                places, sizes = jumps[-1], no_claims * sizes[is_kept]
            cuts += jumps
        return _distinct(cuts)

    def _cuts_with_returns(
        self, knots: Array, incomes: Array, source_cuts: Array, steps: Array, periods: float
    ) -> list[Array]:
        """Each return's atom or knot carries them back, and atoms of the whole period go on carrying the jumps."""
        period, returns = self.period, self.period.returns
        assert returns is not None
        claimed = np.concatenate((knots, steps, np.add.outer(steps, knots).ravel()))
        factors = np.append(returns.knots[:_KNOT_KINKS], returns.factors[np.argsort(-returns.probabilities)])
        invested = np.divide.outer(claimed[claimed > 0], factors).T.ravel()[:_MOST_IMAGES]
        cuts = [source_cuts, steps, claimed, invested, np.subtract.outer(invested, incomes).T.ravel()[:_MOST_IMAGES]]
        places, sizes, room = np.append(0.0, steps), np.ones(1 + steps.size), _MOST_JUMPS
        for _ in range(int(min(periods, _MOST_JUMPS)) if 0 < period.atoms[0].size <= _MOST_PAIRS // room else 0):
            places, sizes = period.starts_to(places).ravel(), np.outer(sizes, period.atoms[1]).ravel()
            kept = np.flatnonzero((places > _SAME_PLACE * period.claims.scale) & (sizes > self._least_jump))
            kept = kept[np.argsort(-sizes[kept])[: (room + 1) // 2]]
            places, sizes, room = places[kept], sizes[kept], room - kept.size
            cuts += [
                places,
                *(np.add.outer(places, each).ravel() for each in (incomes, period.claims.heavy_atoms[-2:])),
            ]
        return cuts

    def _images(self, steps: Array, knots: Array, incomes: Array, periods: float) -> list[Array]:
        """Where the `steps` show one period earlier, and so on. A period without claims leaves them as sharp."""
        images, least = list[Array](), _SAME_PLACE * steps.max(initial=0.0)
        values, probabilities = self.period.claims.atoms
        no_claims = float(probabilities[values == 0].sum()) * float(self.period.income.atoms[1].sum())
        depth = _SMOOTHINGS / (1 - min(no_claims, 0.99)) + math.log(self._least_jump) / math.log(no_claims or 1e-300)
        for n in range(int(min(periods, depth))):
            claimed = np.add.outer(steps, np.append(0.0, knots if n < 2 else NOTHING)).ravel()
            grown = np.subtract.outer(claimed, incomes).ravel()
            grown = np.unique(grown[grown > least])
            steps = self.period.start_of(grown[np.diff(grown, prepend=0.0) > least])
            if not steps.size + claimed.size or sum(each.size for each in images) + 2 * steps.size > _MOST_IMAGES:
                break
            images.append(np.unique(np.concatenate((claimed, grown, steps))))
        return images


def _distinct(cuts: list[Array]) -> Array:
    points = np.sort(np.concatenate(cuts))
    return points[np.diff(points, prepend=0.0).clip(max=points) > _SAME_PLACE * np.abs(points)]


def _pairs_within(mesh: Mesh, distance: float) -> int:
    return int((np.arange(mesh.size) - mesh.edges.searchsorted(mesh.left - distance) + 2).sum())


class PeriodWeights:
    """K's weights on one mesh, for every order up to `order`. Beyond the mesh v is 0, unless it `extends`."""

    def __init__(self, kernel: PeriodKernel, mesh: Mesh, order: int, extends: bool = False) -> None:
        self.kernel, self.mesh = kernel, mesh
        survival, growth = kernel.survival, kernel.period.growth
        self.whole = self.smooth = kernel.scheme.assemble(kernel.period.claims, mesh, order)
        self.claims = self.atoms = self.premium = self.interest = self.returns = self.beyond = None
        if kernel.has_knots and _pairs_within(mesh, survival.end) < _MOST_PAIRS:
            # The convolution takes far claims from whole cells. That blurs the kink which a knot of the law makes of
            # one in v, and no drift smooths it here. So every pair of cells gets its own weight, while that is cheap.
            self.claims = increment(mesh, kernel.weights("claims", survival, order), -1)
        elif kernel.moves_atoms:
            self.smooth = Assembly(mesh, kernel.weights("smooth", Profile(survival.panels), order))
            self.atoms = increment(mesh, kernel.weights("atoms", kernel.period.claims.steps, order), -1)
        if kernel.income.end > 0:
            self.premium = increment(mesh, kernel.weights("income", kernel.income, order), 1)
            if extends:
                self.beyond = kernel.income.project(mesh.upper - mesh.edges[1:], mesh.width, order) * legendre.left_end(
                    order
                )
        if growth > 1:
            self.interest = dilation(mesh, growth, order, extends)
        if law := kernel.period.returns:
            self.returns = mean_dilation(mesh, law.factors, law.probabilities, law.density, order, extends)


class PeriodOperator:
    """K on one mesh, at one order. With `kept`, only the steps within a period have that order, and v has this one."""

    def __init__(self, weights: PeriodWeights, order: int, kept: int | None = None) -> None:
        self.kept = kept
        self.weights, self.mesh, self.order = weights, weights.mesh, order
        self.matched = weights.kernel.scheme.operator({weights.kernel.period.claims: weights.whole}, order)
        self.survival = self.matched.convolution.kernel
        self.smooth = (
            self.matched.convolution if weights.smooth is weights.whole else Convolution(weights.smooth, order)
        )
        parts = (weights.claims, weights.atoms, weights.premium, weights.interest, weights.returns)
        self.claims, self.atoms, self.premium, self.interest, self.returns = (
            None if part is None else part.of_order(order) for part in parts
        )

    def lost(self, v: Array) -> Array:
        """v(s) − E v(s − claims)."""
        if self.claims:
            return -self.claims(v)
        return self.smooth(v) if self.atoms is None else self.smooth(v) - self.atoms(v)

    def _gain(self, h: Array) -> Array:
        """E h(y + income) − h(y)."""
        if self.premium is None:
            return np.zeros(h.shape)
        beyond = self.weights.beyond
        return self.premium(h) if beyond is None else self.premium(h) + h[-1].sum() * beyond[:, : self.order]

    def before_income(self, h: Array) -> Array:
        """E h(y + income)."""
        return h + self._gain(h)

    def before_claims(self, h: Array) -> Array:
        """E h(g·x + income): from a function of the surplus just before the claims to one of the period's start."""
        h = self.before_income(h if self.returns is None else self.returns(h))
        return self.projected(h if self.interest is None else self.interest(h))

    def projected(self, v: Array) -> Array:
        return v if self.kept is None else v * (np.arange(self.order) < self.kept)

    def complement(self, v: Array) -> Array:
        """v − K v. Without interest no large terms cancel, so cells may be far wider than a period's step."""
        kept = self.projected(v)
        lost = self.lost(kept)
        if self.returns:
            lost = kept - self.returns(kept - lost)
        change = self._gain(kept - lost) - lost
        out = -change if self.interest is None else kept - self.interest(kept + change)
        return out if self.kept is None else self.projected(out) + (v - kept)


def share(matrices: Array, v: Array) -> Array:
    """The product of v with a function, which is given by a matrix for each cell."""
    return np.asarray((matrices @ v[..., None])[..., 0])


class FredholmSolver:
    """Solves (shift + 1 − (1 − killed)·K) v = f by GMRES.

    The matched problem inverts long waves; short ones pass K by.
    """

    def __init__(self, operator: PeriodOperator, shift: float, killed: Array | None = None) -> None:
        self.operator, self.shift, self.killed = operator, shift, killed
        matched = operator.matched if killed is None else replace(operator.matched, killing=killed)
        self.resolvent = Resolvent(matched, shift)

    def apply(self, v: Array) -> Array:
        rest = self.operator.complement(v)
        return self.shift * v + (rest if self.killed is None else rest + share(self.killed, v - rest))

    def estimate(self, f: Array) -> Array:
        return self.resolvent.estimate(f[None])[0] + f / (1 + self.shift)

    def solve(self, f: Array, start: Array | None, tolerance: Tolerance) -> tuple[Array, Array]:
        """The solution, and on each cell the error that the iteration has left."""
        v = np.zeros(f.shape) if start is None else start
        previous = math.inf
        for _ in range(_MOST_RESTARTS):
            defect = self.estimate(f - self.apply(v))
            # Each cell is measured against its own tolerance, so that a far tail keeps its digits.
            size = np.abs(v).sum(axis=1) + np.abs(defect).sum(axis=1) * (start is None)
            size[1:] = np.maximum(size[1:], size[:-1] / _STEEPEST_FALL)
            scale = (tolerance.floor + max(tolerance.rtol, _FINEST_RTOL) * size)[:, None]
            ratio = float(np.linalg.norm(defect / scale))
            if ratio < _CONVERGED or (ratio > previous / 2 and ratio < _MAY_STALL):
                break

            def scaled(w: Array, scale: Array = scale) -> Array:
                return self.estimate(self.apply(w * scale)) / scale

            v = start = (
                v + gmres(scaled, defect / scale, max(_GMRES_AIM, _GMRES_GAIN * ratio), _MOST_ITERATIONS)[0] * scale
            )
            previous = ratio
        unseen = min(ratio, _UNSEEN) * tolerance.allowed(np.abs(v[:, 0]))
        return v, np.maximum(PRECONDITIONER_MARGIN * np.abs(defect).sum(axis=1), unseen)
