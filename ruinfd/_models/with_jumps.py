"""What the two models in continuous time share: claims, the waits between them, gains and a barrier."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import limits
from .._base.errors import number, number_list
from .._problem.ends import Infinite, Robin, UpperEnd
from .._problem.problem import Problem
from .._problem.terms import Claims, Local, Switch, Term
from ..claims import Law
from ..claims._law import table_of
from ..claims._phases import Phases
from ..claims._scipy import as_law, is_law
from .calendar import Varying, at_time, of_time
from .common import store
from .jumps import Jumps


class _Default(float):
    """A number that the user has not given."""

    def __reduce__(self) -> str:
        return "NO_RATE"  # so that a copy is still told from a 0


NO_RATE = _Default(0)
_LEAST_BARRIER = 2.0**-60  # of a typical claim: it stands for a barrier at the ruin level, which a grid cannot have


class WithJumps:
    claim_rate: Any
    claims: Any
    dividend_barrier: float | None
    gain_rate: float
    gains: Any
    waits: Any
    inflation: float
    time_breakpoints: Sequence[float]
    jumps: Sequence[Jumps]

    def _check_jumps(self) -> None:
        if self.waits is not None:
            self._check_waits()
        rate = self._checked_rate()
        if self.claims is None and (rate or self.waits):
            given = "waits is given" if self.waits else "claim_rate is positive"
            raise ValueError(f"{given} but claims is missing; give the law of a claim")
        law = None if self.claims is None else as_law("claims", self.claims)
        if law and self.claim_rate is NO_RATE and not self.waits:
            raise ValueError(
                "claims is given but claim_rate is missing; give the number of claims in a unit of time, "
                "or, if claims is a period's total, use the type DiscreteTimeModel"
            )
        store(self, claim_rate=rate, claims=law, inflation=number("inflation", self.inflation))
        if not isinstance(self.time_breakpoints, tuple) or self.time_breakpoints:
            dates = np.unique(number_list("time_breakpoints", self.time_breakpoints, empty=True))
            store(self, time_breakpoints=tuple(dates.tolist()))
        if self.inflation and self.dividend_barrier is not None:
            raise ValueError(
                "a dividend_barrier is not solved with inflation; for a barrier that rises with the claims, state the "
                "model in the money of time 0, with the inflation taken off the interest"
            )
        if self.gains is not None or self.gain_rate is not NO_RATE:
            self._check_gains()
        if not isinstance(self.jumps, tuple) or self.jumps:
            jumps = tuple(self.jumps) if isinstance(self.jumps, list | tuple) else (self.jumps,)
            if not all(isinstance(each, Jumps) for each in jumps):
                raise TypeError(f"jumps must be a list of Jumps, got {self.jumps!r:.60}")
            store(self, jumps=jumps)

    def _checked_rate(self) -> Any:
        if not is_law(self.claim_rate):
            return self.claim_rate if callable(self.claim_rate) else number("claim_rate", self.claim_rate, at_least=0)
        if (law := as_law("claim_rate", self.claim_rate)).mean() == math.inf:
            raise ValueError(f"claim_rate needs a finite mean, which {law!r} lacks")
        return law

    @property
    def _has_rate_law(self) -> bool:
        return isinstance(self.claim_rate, Law)

    def _with_rate(self, rate: float) -> Any:
        """Return the same model with a known claim rate, and the same premium."""
        known: dict[str, Any] = {"claim_rate": rate}
        if getattr(self, "loading", None) is not None:
            known |= {"loading": None, "premium": self._premium_at if self.inflation else self.premium_rate}  # type: ignore[attr-defined]
        return replace(self, **known)  # type: ignore[type-var]

    def _check_waits(self) -> None:
        if self.claim_rate != 0:
            raise ValueError("give either claim_rate or waits, not both: the mean wait sets the rate of claims")
        store(self, waits=as_law("waits", self.waits))
        if not 0 < self.waits.mean() < math.inf:
            raise ValueError(f"waits needs a positive and finite mean, and {self.waits!r} has {self.waits.mean():g}")

    def _check_gains(self) -> None:
        if self.gain_rate is NO_RATE:
            raise ValueError("gains is given but gain_rate is missing; give the number of gains in a unit of time")
        store(self, gain_rate=number("gain_rate", self.gain_rate, at_least=0))
        if self.gains is not None:
            store(self, gains=as_law("gains", self.gains))
        elif self.gain_rate:
            raise ValueError("gain_rate is positive but gains is missing; give the law of a gain")

    def _check_barrier(self, ruin_level: float) -> None:
        if self.dividend_barrier is not None:
            store(self, dividend_barrier=number("dividend_barrier", self.dividend_barrier, at_least=max(ruin_level, 0)))

    @property
    def _expected_claims(self) -> float:
        """In a unit of time: in the long run, or at the start if that depends on time."""
        return self._expected_claims_at(0.0)

    def _rate_at(self, time: float) -> float:
        given = self.claim_rate.mean() if self._has_rate_law else self.claim_rate
        return float(1 / self.waits.mean() if self.waits else at_time("claim_rate", given, time))

    def _expected_claims_at(self, time: float) -> float:
        rate = self._rate_at(time)
        return rate * self.claims.mean() * math.exp(self.inflation * time) if rate else 0.0

    @property
    def _has_claims(self) -> bool:
        return bool((self.waits or self.claim_rate) and self.claims.mean())

    def _varying(self) -> list[Varying]:
        return of_time("claim_rate", self.claim_rate)

    def _declared_dates(self) -> Sequence[float]:
        return self.time_breakpoints

    def _inflation(self) -> float:
        return self.inflation

    def _wait_phases(self) -> Phases | None:
        """Of the waits, if there are few enough to solve for."""
        phases = table_of(self.waits).phases()
        return phases if phases and phases.initial.size <= limits.STATES else None

    def _problem_with(self, local: Local, ruin_level: float, time: float) -> Problem:
        gains = [Jumps(rate=self.gain_rate, sizes=self.gains, scale=1.0)] if self.gain_rate else []
        terms: list[Term] = [local]
        for each in (*self.jumps, *gains):
            terms += each._as_terms(ruin_level, bool(self.inflation))
        if self.waits and self._has_claims:
            return self._in_phases(terms, ruin_level)
        if self._has_claims:
            terms.append(Claims(rate=at_time("claim_rate", self.claim_rate, time), law=table_of(self.claims)))
        return Problem(terms=tuple(terms), ruin_level=ruin_level, upper=self._upper_end(ruin_level))

    def _in_phases(self, shared: list[Term], ruin_level: float) -> Problem:
        """A state for each phase of a wait. A claim ends the wait, and the next one begins."""
        if (phases := self._wait_phases()) is None:
            raise ValueError(
                f"waits={self.waits!r} is not a phase-type law of at most {limits.STATES} phases. Such waits are "
                "solved only by ruin_probability with no horizon, for a constant premium and nothing else. Otherwise "
                "approximate them: by claims.Gamma with the same mean and the whole shape nearest to 1/cv², or if the "
                "coefficient of variation cv is above 1, by a Mixture of two Exponential laws. "
                "Outside regimes, simulate takes any waits"
            )
        start, terms = tuple(phases.initial.tolist()), list[Term]()
        for state, rates in enumerate(phases.generator):
            terms += [replace(term, state=state) for term in shared]
            terms += [Switch(state=state, to=int(to), rate=float(rates[to])) for to in np.flatnonzero(rates > 0)]
            if (ending := -math.fsum(rates)) > 1e-14 * -rates[state]:
                after = start if len(start) > 1 else None
                terms.append(Claims(state=state, rate=ending, law=table_of(self.claims), after=after))
        return Problem(terms=tuple(terms), ruin_level=ruin_level, upper=self._upper_end(ruin_level), start=start)

    def _upper_end(self, ruin_level: float) -> UpperEnd:
        if self.dividend_barrier is None:
            return Infinite()
        least = _LEAST_BARRIER * (table_of(self.claims).median if self._has_claims else 1.0)
        return Robin.slope(self.dividend_barrier - ruin_level or least, 0.0, self.dividend_barrier)
