"""The bootstrap: how a probability of ruin or a capital varies when the model's samples are drawn again."""

from __future__ import annotations

import math
import warnings
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import limits
from .._base.errors import number_array, number_list, whole_number
from .._base.progress import QUIET
from .._base.progress import progress as progress_bar
from .._base.types import Array
from .._models import Model, checked_model
from .._models.resampling import laws_in, resampled
from .._questions.ruin import ruin_probability
from .._results.bootstrap import Bootstrap
from ..claims._resampling import Resampler, dated_source, doubts_about, has_dates
from .sweep.workers import cores, on_cluster, on_this_machine

_RTOL = 1e-3  # A sample seldom fixes even two digits.
_ATOL_SHARE = 1e-4  # of the smallest probability asked about, so that it keeps its three digits too


@dataclass(frozen=True)
class _Job:
    model: Model
    axis: str
    at: Array
    seed: int
    options: dict[str, Any]

    def __call__(self, index: int) -> Array | str:
        quiet = QUIET.set(True)
        try:
            # Each resample has its own stream, so it does not matter which worker takes it.
            resampler = Resampler(np.random.default_rng([self.seed, index]))
            model = resampled(self.model, resampler, resampler.rate)
            curve = ruin_probability(model, **self.options)
            return np.asarray(curve(self.at) if self.axis == "u" else curve.capital(self.at))
        except Exception as fault:
            if isinstance(fault.__cause__, KeyboardInterrupt):  # as Numba reports it
                raise fault.__cause__ from None
            return f"{type(fault).__name__}: {fault}"
        finally:
            QUIET.reset(quiet)


def bootstrap(
    model: Model,
    *,
    u: ArrayLike | None = None,
    p: ArrayLike | None = None,
    horizon: float | None = None,
    resamples: int = 1000,
    seed: int = 0,
    rtol: float | None = None,
    atol: float | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Bootstrap:
    """How ψ(u), or the capital for p, varies with what the model's samples leave unknown.

    A plain sample is drawn again with replacement. The parameters of a law from `claims.fit`, or of a `ParetoTail`, are
    drawn from their posterior. So is the claim rate, if it is the `claim_rate` of a law that was read with dates.
    The premium in money stays fixed, also if it was given as a `loading`.

    Parameters
    ----------
    model : model
        With a sample, a fit or a tail among its claims, gains, waits or premiums, alone or inside another law.
        One that is used in several places is drawn once for all of them.
    u, p : float or list of float
        The surpluses, or the probabilities for which to give the capital. Give one of the two.
    horizon : float, optional
        Count only ruin up to this time.
    resamples : int
        How many times to draw.
    seed : int
        The same seed gives the same resamples, with any number of workers.
    rtol, atol : float, optional
        The tolerances of each solve. By default the value has the usual six digits, and each resample three.
    workers, client, progress : optional
        As for `sweep`.

    Returns
    -------
    Bootstrap
        It has `value`, `draws`, `interval(confidence)`, `plot()` and `save(path)`.

    Raises
    ------
    ValueError
        If the model has no sample.

    Warns
    -----
    UserWarning
        If resamples fail. Their draws are NaN, and they widen the interval.
        If a plain sample has a heavy tail, since the interval then tends to lie too low, or if a fit ran to an edge.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=5, claim_rate=1, claims=rf.claims.Empirical([1, 3]))
    >>> result = rf.bootstrap(model, u=0, resamples=40, workers=1)
    >>> print(*(f"{x:.2f}" for x in (result.value, *result.interval())))
    0.40 0.20 0.60
    """
    require_sample(model)
    if (u is None) == (p is None):
        raise ValueError("give either u, for probabilities of ruin, or p, for capitals")
    axis, at = ("u", number_array("u", u)) if p is None else ("p", number_array("p", p))
    most = limits.SWEEP_NUMBERS // number_list(axis, at).size
    resamples = whole_number("resamples", resamples, at_least=2, at_most=most)
    seed = whole_number("seed", seed, at_least=0, at_most=2**53)
    if client is not None and workers is not None:
        raise ValueError("give either workers or a client, not both")
    count = cores() if workers is None else whole_number("workers", workers, at_least=1, at_most=1024)

    doubts = list(dict.fromkeys(doubt for law, _ in laws_in(model) for doubt in doubts_about(law)))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    curve = ruin_probability(model, horizon=horizon, rtol=rtol, atol=atol)
    value, error = (curve(at), curve.error(at)) if axis == "u" else (curve.capital(at), curve.capital_error(at))
    rtol = _RTOL if rtol is None else rtol
    if atol is None:  # If the solver had to loosen its default for the sample, it cannot do better for a resample.
        atol = max(curve.info.atol or 0.0, _ATOL_SHARE * float(np.min(value if axis == "u" else at)))
    job = _Job(model, axis, at, seed, {"horizon": horizon, "rtol": rtol, "atol": atol})
    draws, failure = _draws(job, resamples, count, client, progress)
    quantity = curve.info.quantity if axis == "u" else "capital"
    if axis == "p" and horizon is not None and horizon < math.inf:
        quantity += f" until t = {horizon:g}"
    return Bootstrap(
        value=value,
        error=error,
        draws=draws,
        axis=axis,
        at=at[()],
        quantity=quantity,
        model=curve.info.model,
        seed=seed,
        rtol=float(rtol),
        atol=float(atol),
        note="; ".join(filter(None, (curve.info.note, _about_rate(model), *doubts, failure))),
    )


def _about_rate(model: Model) -> str:
    """Return whether the claim rate is drawn, for a model with dated claims."""
    is_drawn = [dated_source(law, rate) is not None for law, rate in laws_in(model) if has_dates(law)]
    if all(is_drawn):
        return "the claim rate is drawn too" if is_drawn else ""
    return "a claim rate that is not the claim_rate of the dated claims is not drawn"


def require_sample(model: Model) -> None:
    found = []

    def note(sample: Any) -> Any:
        found.append(sample)
        return sample

    resampled(checked_model(model), note)
    if not found:
        raise ValueError(
            "the model has no sample to draw again; bootstrap needs a law from claims.Empirical, claims.read, "
            "claims.fit or claims.ParetoTail. To vary the parameters of a law, use sweep"
        )


def _draws(job: _Job, resamples: int, workers: int, client: Any, progress: bool | None) -> tuple[Array, str]:
    """A row for each resample, and a word on those that failed."""
    draws, indices = np.full((resamples, *job.at.shape), np.nan), list(range(resamples))
    batches: Any = on_this_machine(job, indices, workers) if client is None else on_cluster(job, indices, client)
    done, failed, first = 0, 0, (resamples, "")
    with progress_bar("bootstrap", progress) as report, closing(batches):
        for batch in batches:
            for index, answer in batch:
                if isinstance(answer, str):
                    failed, first = failed + 1, min(first, (index, answer))
                else:
                    draws[index] = answer
            done += len(batch)
            report(done / resamples)
    if not failed:
        return draws, ""
    failure = f"{failed} of {resamples} resamples failed, and count against both ends of the interval; {first[1]}"
    warnings.warn(failure, stacklevel=3)
    return draws, failure
