"""A model net of a treaty, and of its price."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from .._base.cautions import caution, percentage_cautions
from .._base.errors import number
from ..claims import Law, Layer
from ..claims._net import Net, Terms, net_total
from . import Model, checked_model, depends_on_time
from .continuous import JumpDiffusion, RiskModel
from .discrete import DiscreteTimeModel
from .driven import FactorModel
from .parameter_law import FARTHEST_SCORE, ParameterLaw
from .regimes import RegimeSwitching
from .uncertain import UncertainModel

_ROUNDING = 1e-12  # of the price: by this much a premium that just pays for the treaty may seem to fall short
_PRICE_RTOL = (
    1e-9  # A thin loading magnifies the price's error a hundredfold, and that is still below the default rtol.
)
_NEAREST_SCORE = 5.2  # 1e-7 of a law lies beyond it, which is the most that may give no model.
_WITHIN = "call reinsure within the model's function, and the price then follows the number"


def reinsure(
    model: Model, retention: float = 0.0, cover: float = math.inf, share: float = 1.0, *, loading: float
) -> Any:
    """The model net of a treaty that pays share·min(max(X − retention, 0), cover) of each claim X.

    The treaty costs 1 + loading times what it is expected to pay, and that comes off the premium. The price follows the
    season, the regime and a factor. A number that is not known counts by the mean over its law.

    Parameters
    ----------
    model : model
        Its `claims` are covered, and its `jumps` are not. In discrete time, all but a quota share needs a `Compound`.
        If it is already net of a treaty, this one applies to what that one leaves.
    retention, cover : float
        "4 xs 3" is `retention=3, cover=4`. Under `inflation` both rise with the claims, as by a full index clause.
    share : float
        The reinsurer's part of the layer. Alone, it is a quota share.
    loading : float
        The reinsurer's.

    Returns
    -------
    model
        Of the same type. With an infinite retention, or a cover or a share of 0, it is `model` itself.

    Raises
    ------
    ValueError
        If the treaty costs more than the premium.

    Examples
    --------
    >>> import ruinfd as rf
    >>> gross = rf.RiskModel(premium=10, claim_rate=1, claims=rf.claims.Empirical([1, 3, 20]))
    >>> net = rf.reinsure(gross, retention=3, cover=12, loading=0.25)
    >>> print(f"{net.claims.mean():.2f} {net.premium_rate:.2f}")
    4.00 5.00
    """
    terms = Terms(
        number("retention", retention, at_least=0, infinite=True),
        number("cover", cover, at_least=0, infinite=True),
        number("share", share, at_least=0, at_most=1),
    )
    treaty = _Treaty(terms, number("loading", loading, at_least=-1))
    caution(percentage_cautions(treaty).values(), direct=1)
    model = checked_model(model)
    return treaty.net(model) if terms.retention < math.inf and terms.cover and terms.share else model


@dataclass(frozen=True)
class _Treaty:
    terms: Terms
    loading: float

    def net(self, model: Any, price: float | None = None) -> Any:
        """Return the net model. A `price` for a unit of time replaces the one that the model itself would give."""
        if isinstance(model, RegimeSwitching):
            return replace(model, regimes={name: self._regime(name, each) for name, each in model.regimes.items()})
        if isinstance(model, FactorModel | UncertainModel):
            gross, fixed = model.model, self._mean_price(model) if isinstance(model, UncertainModel) else None

            def reinsured(value: float) -> Any:
                return self.net(gross(value), fixed)

            return replace(model, model=reinsured)
        if isinstance(model, DiscreteTimeModel):
            premium = _less(model.premium, self._price(model) if price is None else price)
            return replace(model, claims=net_total(model.claims, self.terms)[0], premium=premium)
        claims = Net(model.claims, self.terms) if model._has_claims else model.claims
        if price is None and model._has_claims and (callable(model.claim_rate) or model.inflation):
            return replace(model, claims=claims, **self._dated_income(model, claims))
        cost = self._price(model) if price is None else price
        if isinstance(model, JumpDiffusion):
            return replace(model, claims=claims, drift=_minus(model.drift, cost))
        if callable(model.premium):
            _less(model.premium_rate, cost)
            return replace(model, claims=claims, premium=_minus(model.premium, cost))
        return replace(model, claims=claims, loading=None, premium=_less(model.premium_rate, cost))

    def _regime(self, name: str, model: Any) -> Any:
        try:
            return self.net(model)
        except ValueError as fault:
            raise ValueError(f"in the regime {name!r}, {fault}") from None

    def _loaded(self, expected: float) -> float:
        if expected == math.inf:
            raise ValueError("what the treaty pays has no finite mean, so it has no price; give it a finite cover")
        return (1 + self.loading) * expected

    def _price(self, model: Any) -> float:
        """Return that for a unit of time, at the start."""
        if isinstance(model, DiscreteTimeModel):
            return self._loaded(net_total(model.claims, self.terms)[1])
        if not model._has_claims:
            return 0.0
        return self._loaded(model._rate_at(0.0) * self.terms.ceded(model.claims).mean())

    def _dated_income(self, model: RiskModel | JumpDiffusion, claims: Law) -> dict[str, Any]:
        """Return the arguments that give the net income, where the price changes with time."""
        for_each, inflation = self._loaded(self.terms.ceded(model.claims).mean()), model.inflation
        rate = model.claim_rate if callable(model.claim_rate) else model._rate_at(0.0)

        def price(t: Any) -> Any:
            return for_each * _at(rate, t) * np.exp(inflation * t)

        if isinstance(model, JumpDiffusion):
            drift, variance, count = model.drift, model.variance, 1 + model.time_dependent
            return {
                "drift": lambda u, t: _at(drift, *(u, t)[:count]) - price(t),
                "variance": (lambda u, t: variance(*(u, t)[:count])) if callable(variance) else variance,
                "time_dependent": True,
            }
        _less(model.premium_rate, self._price(model))
        if (premium := model.premium) is not None:
            return {"premium": lambda t: _at(premium, t) - price(t)}
        # The premium, the price and the net claims then all change by one factor, which the solver makes use of.
        left = _less((1 + (model.loading or 0.0)) * model.claims.mean(), for_each)
        if claims.mean():
            return {"loading": left / claims.mean() - 1}
        return {"loading": None, "premium": lambda t: left * _at(rate, t) * np.exp(inflation * t)}

    def _mean_price(self, model: UncertainModel) -> float:
        """Return the mean over the law: the reinsurer does not know the number either."""
        law = ParameterLaw.of("law", model.law)

        def price(value: float) -> float:
            member = model._for_value(value)
            if not isinstance(member, RiskModel | JumpDiffusion | DiscreteTimeModel) or depends_on_time(member):
                raise TypeError(
                    "an UncertainModel pays one price for a treaty, so its models can have no seasons, inflation, "
                    f"regimes, factor or further uncertain number; {_WITHIN}"
                )
            return self._price(member)

        total = math.fsum(p * price(x) for x, p in zip(law.values.tolist(), law.probabilities.tolist(), strict=True))
        if law.mass:
            total += law.mass * _normal_mean(lambda z: price(float(law.at_score(np.array([z]))[0])))
        return total


def _normal_mean(price: Callable[[float], float]) -> float:
    """Return the mean over a standard normal score, out to where there is no model."""

    def end(sign: int) -> float:
        for score in np.linspace(FARTHEST_SCORE, _NEAREST_SCORE, 24).tolist():
            with suppress(ValueError):
                price(sign * score)
                break
        price(sign * score)
        return float(sign * score)

    def weighted(z: float) -> float:
        return price(z) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    low, high = end(-1), end(1)
    mean, error, *_ = scipy.integrate.quad(weighted, low, high, epsabs=0, epsrel=_PRICE_RTOL, limit=200, full_output=1)
    beyond = sum(weighted(z) for z in (low, high) if abs(z) == FARTHEST_SCORE)  # It shows a heavy tail.
    if error + beyond > 10 * _PRICE_RTOL * mean:
        raise ValueError(f"the treaty's mean price over the law cannot be found to eight digits; {_WITHIN}")
    return float(mean / (scipy.special.ndtr(high) - scipy.special.ndtr(low)))


def _at(value: Any, *arguments: Any) -> Any:
    return value(*arguments) if callable(value) else value


def _minus(income: Any, price: float) -> Any:
    return (lambda *arguments: income(*arguments) - price) if callable(income) else income - price


def _less(premium: Any, price: float) -> Any:
    """Return a premium, which is a number or a law, less the price."""
    is_law, least = isinstance(premium, Law), price * (1 - _ROUNDING)
    if price and (premium.sf(least) < 1 - _ROUNDING if is_law else premium < least):
        shown = "the premium may be" if is_law else f"the premium of {premium:.6g}"
        raise ValueError(
            f"the treaty costs {price:.6g}, which is more than {shown}; cede less, or for an income below 0 use a "
            "JumpDiffusion"
        )
    return Layer(premium, deductible=price) if is_law else max(premium - price, 0.0)
