"""How much the choice of a family matters: to the likelihood, and to the capital."""

import math
from collections.abc import Iterable
from typing import Any

from .._base.cautions import caution, level_cautions
from .._base.errors import ConvergenceError, number
from .._models import Model, checked_model
from .._models.resampling import laws_in, resampled
from .._questions.ruin import ruin_probability
from .._results.comparison import FitComparison, FitRow
from ..claims._families import FitFamily
from ..claims._fit import Fit
from ..claims._resampling import bounds_of, key_of, sample_of, sources_in
from .bootstrap import require_sample

_RTOL, _ATOL_SHARE = 1e-4, 1e-5  # Families differ in the first digit. The second is a share of p.


def compare_fits(
    model: Model,
    families: Iterable[Any] = ("Gamma", "Weibull", "Lognormal", "Lomax", "Burr"),
    *,
    p: float = 0.005,
    horizon: float | None = None,
    truncation: float | None = None,
    limit: float | None = None,
) -> FitComparison:
    """Fit each family to the model's sample, and give its AIC and the capital that the model needs with it.

    The premium in money stays fixed, also if it was given as a `loading`.

    Parameters
    ----------
    model : model
        With one sample, plain or behind a fit or a `ParetoTail`. It may sit inside another law, as under a treaty.
    families : list
        As `claims.fit` takes them.
    p : float
        The probability of ruin for which to give the capital.
    horizon : float, optional
        Count only ruin up to this time.
    truncation, limit : float, optional
        As for `claims.fit`. By default those with which the model's own law was fitted.

    Returns
    -------
    FitComparison
        It prints as a table. Its `rows` start with the least AIC, and each has `family`, `law`, `aic`, `mean`,
        `capital`, `error` and `note`. Where a fit or a solve failed, the figures are None and the note says why.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=5, claim_rate=1, claims=rf.claims.Empirical([1, 2, 3, 4, 10]))
    >>> best = rf.compare_fits(model, [rf.claims.Gamma, rf.claims.Exponential]).rows[0]
    >>> print(f"{best.family} {best.aic:.2f} {best.capital:.1f}")
    Exponential 25.86 101.5
    """
    require_sample(model)
    sources = [source for law, _ in laws_in(checked_model(model)) for source in sources_in(law)]
    if len({key_of(sample_of(source)) for source in sources}) > 1:
        raise ValueError("the model has several samples, and compare_fits needs one; use claims.fit on each")
    if isinstance(families, str) or not isinstance(families, Iterable) or not (families := list(families)):
        raise TypeError(f"families must be a list, such as [claims.Lognormal, claims.Lomax], got {families!r:.60}")
    p = number("p", p, above=0, at_most=1)
    caution(level_cautions(p))
    if horizon is not None:
        horizon = number("horizon", horizon, above=0, infinite=True)
    own_truncation, own_limit = bounds_of(sources[0])
    bounds = own_truncation if truncation is None else truncation, own_limit if limit is None else limit
    names = [FitFamily.of(family).name for family in families]

    def row(name: str, family: Any) -> FitRow:
        found = FitRow(name)
        try:
            law = Fit(sample_of(sources[0]), family, *bounds)
            found = FitRow(name, law, law.aic, law.mean(), note=law.note)
            curve = ruin_probability(resampled(model, lambda _: law), horizon=horizon, rtol=_RTOL, atol=_ATOL_SHARE * p)
            return found._replace(capital=float(curve.capital(p)), error=float(curve.capital_error(p)))
        except (ValueError, ConvergenceError) as fault:
            return found._replace(note="; ".join(filter(None, (found.note, str(fault)))))

    rows = sorted(map(row, names, families), key=lambda each: math.inf if each.aic is None else each.aic)
    if rows[0].law is None:
        raise ValueError(rows[0].note)
    until = "" if horizon in (None, math.inf) else f" until t = {horizon:g}"
    return FitComparison(tuple(rows), f"Capital for {100 * p:g}% ruin{until}, at the same premium in money")
