"""A model that switches among others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import limits
from .._base.errors import number_array
from .._base.types import Array
from .._problem.chains import reached_from_all, stationary_law
from .._problem.problem import Problem
from .._problem.terms import Claims, Switch, Term
from .calendar import Varying
from .common import store
from .continuous import JumpDiffusion, RiskModel

_ROW_ROUNDING = 1e-9  # of a row's largest rate: what typed decimals may leave of its sum


class Switching:
    """Some `regimes` between which the surplus switches at these `rates`."""

    regimes: Mapping[str, Any]
    rates: Any

    @property
    def ruin_level(self) -> float:
        """That of all the regimes."""
        return float(next(iter(self.regimes.values())).ruin_level)

    @property
    def dividend_barrier(self) -> float | None:
        """That of all the regimes."""
        barrier: float | None = next(iter(self.regimes.values())).dividend_barrier
        return barrier

    def _first_regime(self) -> Array:
        raise NotImplementedError

    def _varying(self) -> list[Varying]:
        return [each for model in self.regimes.values() for each in model._varying()]

    def _declared_dates(self) -> list[float]:
        return [date for model in self.regimes.values() for date in model._declared_dates()]

    def _inflation(self) -> float:
        return float(next(iter(self.regimes.values()))._inflation())

    def _joined(self, parts: list[Problem], keeps_phase: Callable[[int, int], bool]) -> Problem:
        """Return the problems of the regimes as one. `keeps_phase` says if a switch leaves the state within them."""
        firsts = np.cumsum([0, *(part.states for part in parts)]).tolist()
        starts = np.zeros((len(parts), firsts[-1]))
        for k, part in enumerate(parts):
            starts[k, firsts[k] : firsts[k + 1]] = part.start
        terms = [_moved(term, firsts[k], firsts[-1]) for k, part in enumerate(parts) for term in part.terms]
        for k, other in np.argwhere(self.rates - np.diag(np.diag(self.rates))).tolist():
            for phase in range(parts[k].states):
                entry = np.eye(firsts[-1])[firsts[other] + phase] if keeps_phase(k, other) else starts[other]
                terms += [
                    Switch(state=firsts[k] + phase, to=to, rate=self.rates[k][other] * entry[to])
                    for to in np.flatnonzero(entry).tolist()
                ]
        named = {str(name): tuple(start) for name, start in zip(self.regimes, starts.tolist(), strict=True)}
        start = tuple((self._first_regime() @ starts).tolist())
        return replace(parts[0], terms=tuple(terms), start=start, regimes=named)


def check_shared(models: Mapping[str, Any], who: str) -> None:
    """Raise unless the models have one ruin level, one barrier and one inflation."""
    for what, values in (
        ("ruin level", {name: model.ruin_level for name, model in models.items()}),
        ("dividend_barrier", {name: model.dividend_barrier for name, model in models.items()}),
        ("inflation", {name: model._inflation() for name, model in models.items()}),
    ):
        if len(set(values.values())) > 1:
            raise ValueError(f"the {who} must share one {what}, and they have {values!r:.200}")


@dataclass(frozen=True, kw_only=True, repr=False)
class RegimeSwitching(Switching):
    """A Markov chain switches among models in continuous time, and the surplus follows the one that it is in.

    One solve serves every first regime: `result.given(name)` is the result for that one.

    Parameters
    ----------
    regimes : dict
        A `RiskModel` or a `JumpDiffusion` for each name. They share a ruin level, and any barrier or inflation.
        A wait goes on through a switch between regimes that have the same `waits`, and else begins anew.
    rates : array_like
        The chain's generator, in the order of `regimes`: the rate of switching from a row's regime to a column's, and
        on the diagonal minus the row's sum. Some regime must be within reach of all.
    start : str, optional
        The first regime. By default the chain starts in its stationary law.

    Raises
    ------
    ValueError
        If the regimes and the phases of their waits are more than 30 in all.

    Examples
    --------
    >>> import ruinfd as rf
    >>> claims = rf.claims.Exponential(mean=1)
    >>> calm, storm = (rf.RiskModel(premium=1.5, claim_rate=rate, claims=claims) for rate in (0.5, 3))
    >>> model = rf.RegimeSwitching(regimes={"calm": calm, "storm": storm}, rates=[[-0.25, 0.25], [1, -1]])
    >>> psi = rf.ruin_probability(model)
    >>> print(f"{psi(0):.4f}", psi.given("calm")(0) < psi.given("storm")(0))
    0.6667 True
    """

    regimes: Mapping[str, RiskModel | JumpDiffusion]
    rates: Any
    start: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.regimes, Mapping) or not self.regimes:
            raise TypeError(f"regimes must be a dict from names to models, got {self.regimes!r:.60}")
        for name, model in self.regimes.items():
            if not isinstance(model, RiskModel | JumpDiffusion):
                raise TypeError(f"regime {name!r} must be a RiskModel or a JumpDiffusion, got {model!r:.60}")
            if model._has_rate_law:
                raise ValueError(
                    f"regime {name!r} has a law as its claim_rate; put an UncertainModel around the regimes"
                )
        if len({str(name) for name in self.regimes}) < len(self.regimes):
            raise ValueError("two regimes have names that read alike")
        if len(self.regimes) > limits.STATES:
            raise ValueError(f"there are {len(self.regimes)} regimes, and the limit is {limits.STATES}")
        store(self, regimes=_Frozen(self.regimes), rates=tuple(map(tuple, self._checked_rates().tolist())))
        check_shared(self.regimes, "regimes")
        if self.start is not None and self.start not in list(self.regimes):
            raise ValueError(f"start must be one of the regimes {list(self.regimes)}, got {self.start!r:.60}")

    def _checked_rates(self) -> Array:
        names, rates = list(self.regimes), np.array(number_array("rates", self.rates))
        if rates.shape != (len(names),) * 2:
            raise ValueError(f"rates must be a {len(names)} × {len(names)} matrix, got the shape {rates.shape}")
        if not np.isfinite(rates).all():
            raise ValueError(f"rates must be finite, got {rates.tolist()!r:.60}")
        switching = rates - np.diag(rates.diagonal())
        for name, row, others in zip(names, rates, switching, strict=True):
            if others.min() < 0:
                raise ValueError(f"rates must be 0 or more off the diagonal, and the row of {name!r} is {row.tolist()}")
            if abs(row.sum()) > _ROW_ROUNDING * np.abs(row).max():
                raise ValueError(
                    f"each row of rates must add up to 0, and that of {name!r} adds up to {row.sum():g}; "
                    "put minus the sum of its other rates on the diagonal"
                )
        if not reached_from_all(rates).any():
            raise ValueError("rates splits the regimes into groups that never meet; make a model of each group")
        return np.asarray(switching - np.diag(switching.sum(axis=1)))

    def _first_regime(self) -> Array:
        if self.start is None:
            return stationary_law(np.array(self.rates))
        return np.array([float(name == self.start) for name in self.regimes])

    def _problem(self, time: float = 0.0) -> Problem:
        models = list(self.regimes.values())
        parts = [each._problem(time) for each in models]
        if (states := sum(part.states for part in parts)) > limits.STATES:
            raise ValueError(f"the regimes' waits have {states} phases in all, and the limit is {limits.STATES}")
        return self._joined(parts, lambda a, b: _same_waits(models[a], models[b]))

    def __repr__(self) -> str:
        start = "" if self.start is None else f", start={self.start!r}"
        return f"RegimeSwitching(regimes={self.regimes!r}, rates={[list(row) for row in self.rates]}{start})"


class _Frozen(dict[str, Any]):
    """A model must not change after it is checked. Unlike a MappingProxyType, this can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a model cannot be changed; make a new one")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _moved(term: Term, first: int, states: int) -> Term:
    """Return the term in a regime whose states begin with the `first`, of so many in all."""
    term = replace(term, state=term.state + first)
    if isinstance(term, Switch):
        return replace(term, to=term.to + first)
    if not (isinstance(term, Claims) and term.after):
        return term
    return replace(term, after=(0.0,) * first + term.after + (0.0,) * (states - first - len(term.after)))


def _same_waits(one: RiskModel | JumpDiffusion, other: RiskModel | JumpDiffusion) -> bool:
    if not (one.waits and other.waits and one._has_claims and other._has_claims):
        return False
    pairs = zip(one._wait_phases() or (), other._wait_phases() or (), strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=0.0) for a, b in pairs)
