"""What a path collects, period by period:   v(x) = collected(x) + kept(x)·E[ v(g·x − Z), or the penalty at ruin ].

A target needs no condition of its own: at and beyond it the prize is collected, and nothing is kept.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.mentions import mentioned_numbers
from ..._base.types import Array, Mask, joined
from ..._problem.ends import Infinite, Robin
from ..._problem.far_field import FarField
from ..._problem.features import Features
from ..._problem.penalties import Constant, Penalty
from ..._problem.problem import Problem
from ..._problem.reward_sides import sampled
from ..._problem.sides import Sampled
from ..._problem.sources import Payoff, Prize, Reward, Ruin, Source, parts_of
from ..._problem.surplus_function import SurplusFunction
from ..._problem.terms import Claims, Local, Straight
from ..._problem.tolerance import DEFAULT_ATOL
from .period import MOST_DISCOUNT, PeriodMap, typed

_SEARCH_ROUNDING = 2e-12  # relative: a jump that is found this close to a decimal of ten digits is there
_DIVERGENT = 1 - 1e-6  # Octaves that fall by no more than this ratio do not add up.
_UNFELT = 1e-13  # the share of a sum that its far octaves may leave out
_LONGEST_SAVING = 1e6  # periods for which premiums add up before the returns take over
_NO_LOADING = 1e-12  # relative: the rounding of the means


@dataclass(frozen=True)
class Values:
    """At ruin in period n, nᵖᵒʷᵉʳ times the `penalty` or else the number `at_ruin`. The `target` is a value of x.

    The force of discount is the `rate` plus the function `discount`.
    """

    at_ruin: float = 0.0
    penalty: Penalty | None = None
    power: int = 0
    reward: SurplusFunction | None = None
    payoff: SurplusFunction | None = None
    prize: SurplusFunction | None = None
    target: float = math.inf
    rate: float = 0.0
    discount: SurplusFunction | None = None

    @classmethod
    def of(cls, problem: Problem, source: Source) -> "Values":
        values = cls(rate=min(problem.killing.rate, MOST_DISCOUNT), discount=problem.killing.function)
        if isinstance(upper := problem.upper, Robin):
            if upper.of_slope:
                raise ValueError("no solver takes this problem, because of its Robin.of_slope, in discrete time")
            prize = SurplusFunction.of("prize", upper.equals / upper.of_value, problem.ruin_level)
            values = replace(values, target=upper.x, prize=prize)
        for part in parts_of([source]):
            if isinstance(part, Ruin) and part.by_claim:  # Nothing creeps.
                number = part.penalty.value if isinstance(part.penalty, Constant) else float(part.penalty is None)
                values = replace(values, at_ruin=number, penalty=None if number else part.penalty, power=part.power)
            elif isinstance(part, Reward):
                values = replace(values, reward=part.rate)
            elif isinstance(part, Payoff):
                values = replace(values, payoff=part.function)
            elif isinstance(part, Prize):
                values = replace(values, prize=part.function)
        return values

    @property
    def functions(self) -> list[SurplusFunction]:
        return [each for each in (self.reward, self.payoff, self.prize, self.discount) if each]

    @property
    def stops(self) -> bool:
        """Whether the share that is kept depends on the surplus."""
        return bool(self.discount or self.prize)

    def weight(self, horizon: int, left: int) -> float:
        """Of ruin in the period that begins with so many `left`."""
        return float(horizon - left + 1) ** self.power

    def has_arrived(self, x: Array) -> Mask:
        level = abs(self.prize.ruin_level) if self.prize else 0.0
        return x >= self.target * (1 - 1e-13) - 1e-13 * level

    def collected(self, x: Array) -> Array:
        return self._either(self.reward, self.prize, x)

    def start(self, x: Array) -> Array:
        """The value with no period left."""
        return self._either(self.payoff, self.prize, x)

    def killed(self, x: Array) -> Array:
        """The share of all that comes later which is lost at x, apart from the `rate`."""
        return np.where(self.has_arrived(x), 1.0, -np.expm1(-self._either(self.discount, None, x)))

    def _either(self, below: Callable[[Array], Array] | None, beyond: SurplusFunction | None, x: Array) -> Array:
        """Each function is called only where it applies."""
        values, arrived = np.zeros(x.shape), self.has_arrived(x)
        for function, where in ((below, ~arrived), (beyond, arrived)):
            if function and where.any():
                with np.errstate(over="ignore", divide="ignore"):
                    values[where] = function(x[where])
        return values


def _infinite(reason: str) -> ValueError:
    return ValueError(f"the expectation is infinite: {reason}")


class Survey:
    """The user's functions, searched, and checked for a finite expectation. Arrays are on the log grid `x`.

    They jump or bend at the `steps`, and are smooth but sharp at the `turns`. Both are `cuts`. Beyond `known_until`
    they are too large. `sizes` are those of reward and payoff.
    """

    def __init__(self, period: PeriodMap, values: Values, horizon: float = math.inf) -> None:
        self.period, self.values, self.horizon = period, values, horizon
        level, target = period.ruin_level, values.target
        far = self._far(level, target)
        self.x, self.scale = far.x, far.features.scale
        paid = [sampled(far, each) for each in (values.reward, values.payoff) if each]
        self.sizes = sum((each.sizes for each in paid), 0 * self.x)
        self._changes = sum((np.abs(each.sizes - each.sizes[-1]) for each in paid), 0 * self.x)
        self.known_until = min((each.known_until for each in paid), default=math.inf)
        self.discount, found = np.full(self.x.size, values.rate), [(0.0, far, each) for each in paid]
        if values.discount:
            discount = sampled(far, values.discount)
            self.discount += np.minimum(discount.sizes, MOST_DISCOUNT)
            self._changes += np.abs(discount.sizes - discount.sizes[-1])
            found.append((0.0, far, discount))
        if prize := values.prize:
            beyond = prize.breakpoints[prize.breakpoints > target] - target
            far = self._far(level + target, math.inf)
            paid = [sampled(far, replace(prize, ruin_level=level + target, breakpoints=beyond))]
            found.append((target, far, paid[0]))
        for each in paid:
            self._check_premium(far.x, each)
            self._check_returns(far.x, each)
        jumps = joined(
            start + each.function.irregularities(self.scale, min(each.known_until, far.x[-1]), each.size).jumps
            for start, far, each in found
        )
        self.steps = np.unique(np.append(self._as_typed(jumps), [target] if values.prize else []))
        self.turns = np.setdiff1d(joined(start + each.cuts for start, _, each in found), jumps)
        self.cuts = np.union1d(self.steps, self.turns)
        if values.reward and horizon == target == math.inf:
            self._check_sum()

    def _far(self, level: float, end: float) -> FarField:
        """Only its log grid is used."""
        law = self.period.claims if self.period.claims.mean() else self.period.income
        terms = [Local(coefficients=Straight(1.0)), *[Claims(rate=1.0, law=law)] * bool(law.mean())]
        upper = Robin.value(end, 0.0) if end < math.inf else Infinite()
        return FarField(Features(Problem(terms=tuple(terms), ruin_level=level, upper=upper), DEFAULT_ATOL))

    def _as_typed(self, x: Array) -> Array:
        level = self.period.ruin_level
        decimal = np.array([typed(level + each, 1e3 * (each + abs(level))) for each in x]) - level
        return np.where(np.abs(decimal - x) < _SEARCH_ROUNDING * (x + abs(level)), decimal, x)

    @property
    def suspects(self) -> Array:
        """The x at which a function's value may differ from its limit from above."""
        named = joined(mentioned_numbers(each.function) for each in self.values.functions if each.level is None)
        x = np.concatenate(([0.0], self.steps, named - self.period.ruin_level))
        x = np.unique(x[(x >= 0) & (x < min(self.known_until, 1e12 * self.scale))])
        return x[np.diff(x, prepend=-math.inf) > 1e-12 * (x + abs(self.period.ruin_level))]

    def exactly(self, function: Callable[[Values, Array], Array], x: Array) -> Array:
        """At the surpluses as typed, which adding the ruin level to x would round. NaN where a formula fails."""
        level, values, out = self.period.ruin_level, self.values, np.full(x.size, np.nan)
        given = {name: getattr(values, name) for name in ("reward", "payoff", "prize", "discount")}
        for k, each in enumerate(x.tolist()):
            u = float(typed(np.array(level + each), 10 * (each + abs(level)))) if level else each
            moved = {name: replace(own, ruin_level=u) for name, own in given.items() if own}
            there = replace(values, target=-math.inf if values.has_arrived(x[k]) else math.inf, **moved)
            with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
                out[k] = function(there, np.zeros(1))[0]
        return out

    def _check_premium(self, x: Array, paid: Sampled) -> None:
        """Raises if one period's premium gives the function no mean, or one that lies beyond the premium's table."""
        income, used = self.period.income, x <= paid.known_until
        if income.continuous_mass <= 0:
            return
        x, terms = x[used], (paid.sizes * income.continuous_sf(x))[used]  # about the share of each octave
        if terms[-1] > _DIVERGENT * terms[-2] > 0:
            raise _infinite(f"{paid.function.name} grows as fast as the tail of the premium falls; cap it")
        if terms[x > income.survival().end].sum() > 1e3 * _UNFELT * terms.sum():
            raise OutOfReach(f"{paid.function.name} grows almost as fast as the tail of the premium falls")

    def _check_returns(self, x: Array, paid: Sampled) -> None:
        """Raises if the function grows so fast that the returns beyond their table would count."""
        sizes, returns = paid.sizes[x <= paid.known_until], self.period.returns
        if returns and sizes[-1] > sizes[-2] > 0 and not returns.has_moment(math.log2(sizes[-1] / sizes[-2])):
            raise ValueError(
                f"{paid.function.name} grows too fast for the tail of the returns, so that its mean is infinite "
                "or out of reach; cap it, or truncate the law of the returns"
            )

    def _shares(self, start: float) -> Array:
        """About what a path from `start` collects in each octave above it, on the course of its mean."""
        period, x = self.period, self.x[self.x <= self.known_until]
        if period.returns:  # The premiums alone may take it some way first.
            base = start + period.income.mean() * min(self.horizon, _LONGEST_SAVING) * (start < x[-1] / 16)
            rise = np.log(np.maximum(x / base, 1.0))
            with np.errstate(divide="ignore"):
                logs = np.log(self.sizes[: x.size]) + period.returns.log_chance_to_rise(
                    rise, float(self.discount[-1]), self.horizon
                )
            return np.where(x < start, -np.inf, logs)
        outgo = period.claims.mean()
        gain = period.interest * x + period.income.mean() - (0.0 if period.interest and outgo == math.inf else outgo)
        with np.errstate(all="ignore"):
            time = np.where(gain > _NO_LOADING * period.income.mean(), math.log(2) / np.log1p(gain / x), np.inf)
            time = np.where(x < start, 0.0, time)
            lost = np.nan_to_num(self.discount[: x.size] * time).cumsum()
            logs = np.log(self.sizes[: x.size] * np.minimum(time, self.horizon)) - lost
        return np.where(time.cumsum() < np.minimum(self.horizon, 1e300), logs, -np.inf)

    def _check_sum(self) -> None:
        period, count = self.period, int(np.count_nonzero(self.x <= self.known_until))
        if period.returns and period.is_ruinless and period.returns.typical <= 0 and not self.discount.any():
            raise _infinite("a path is never ruined and never escapes; give a discount, a horizon or a target")
        logs = self._shares(self.x[max(count - 3, 0)])
        if logs[-2] > -np.inf and logs[-1] >= logs[-2] + math.log(_DIVERGENT):
            course = "rise ever higher" if self.returns else "escape ruin"
            raise _infinite(
                f"a path may {course}, and its discounted rewards do not add up; "
                "give a larger discount, a horizon or a target"
            )
        has_no_loading = self.returns and period.is_balanced
        if has_no_loading and 2 * self.sizes[count - 1] > _DIVERGENT * self.sizes[count - 2] > 0:
            raise _infinite("with no loading, the time to ruin has no mean; give a discount, a horizon or a target")

    @property
    def returns(self) -> bool:
        """Whether the surplus comes back from far up, with no discount on the way."""
        return not self.discount[-1] and bool(self.period.certain_ruin())

    def last_above(self, size: float) -> float:
        """The x beyond which reward and payoff stay below this size, and no function has a cut."""
        return float(max(2 * self.x[self.sizes > size].max(initial=0.0), self.cuts.max(initial=0.0)))

    def flat_from(self, change: float = 0.0) -> float:
        """The x beyond which no function changes by more than this."""
        return float(max(2 * self.x[self._changes > change].max(initial=0.0), self.cuts.max(initial=0.0)))

    def far_ratio(self, start: float) -> float:
        """That of one period's discounted reward to the last one's, if it is the same from `start` on. Otherwise 0."""
        x, values = self.x[(self.x >= start) & (self.x < self.known_until / self.period.growth / 2)], self.values
        if self.horizon < math.inf or not (self.period.interest and x.size):
            return 0.0
        with np.errstate(all="ignore"):
            kept = math.exp(-values.rate) * (1 - values.killed(x))
            ratios = kept * values.collected(self.period.growth * x) / values.collected(x)
            return float(ratios[0]) if np.ptp(ratios) < _UNFELT and 0 < ratios[0] < 1 else 0.0

    def reach(self, start: float) -> float:
        """The x beyond which a path from `start` collects next to nothing."""
        logs = self._shares(start)
        felt = self.x[: logs.size][logs > logs.max() + math.log(_UNFELT)]
        return float(felt.max(initial=start))
