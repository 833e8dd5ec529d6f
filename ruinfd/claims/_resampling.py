"""Drawing a sample or its fitted parameters again, wherever they sit in a law."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._composed import Empirical
from ._estimated import Estimated, checked_sample
from ._fit import Fit
from ._law import Law
from ._pareto_tail import shape_above

_SAME_RATE = 1e-9  # relative: a claim rate that is the sample's, but for rounding
_TAIL_SHARE = 0.15  # of a sample, from which its tail is judged
_HEAVY_SHAPE = 0.2  # Of 300 claims, most Lomax samples of shape 2.5 pass it, and few exponential ones.
_FEWEST_POINTS = 100  # that count in a posterior. With fewer, the ends of an interval rest on two or three.


def with_samples(law: Law, change: Callable[[Law], Law]) -> Law:
    """`law` built again, with `change(source)` in place of each source in it: a plain sample, a fit or a tail."""
    return law._with_samples(change)


def sources_in(law: Law) -> list[Law]:
    """Return the plain samples, fits and tails of which a law is made."""
    found: list[Law] = []

    def note(source: Law) -> Law:
        found.append(source)
        return source

    law._with_samples(note)
    return found


def sample_of(source: Law) -> Empirical:
    """Return the sample itself, or the one to which a law was fitted."""
    return source._sample if isinstance(source, Estimated) else checked_sample(source)


def bounds_of(source: Law) -> tuple[float, float]:
    """Return the truncation and the limit with which a law was fitted."""
    return source._truncation if isinstance(source, Fit) else 0.0, getattr(source, "_limit", math.inf)


def key_of(source: Law) -> tuple[Any, ...]:
    """Return what is equal for samples of the same amounts, and for the same fit of them."""
    sample = sample_of(source)
    settings = source._settings() if isinstance(source, Estimated) else ()
    return sample._count, sample._atoms[0].tobytes(), sample._atoms[1].tobytes(), *settings


def largest_of(sample: Empirical) -> float:
    return float(sample._atoms[0][-1])


def dated_source(law: Law, rate: Any) -> Law | None:
    """Return the source in a law whose dates gave this claim rate, if there is one."""
    dated = (source for source in sources_in(law) if getattr(source, "_years", None) and isinstance(rate, float))
    return next((each for each in dated if math.isclose(rate, exposure_of(each)[0], rel_tol=_SAME_RATE)), None)


def exposure_of(source: Any) -> tuple[float, float]:
    """Return the claim rate of a dated source, and the years over which it was seen."""
    return float(source.claim_rate), float(source._years)


def has_dates(law: Law) -> bool:
    return any(getattr(source, "_years", None) for source in sources_in(law))


def doubts_about(law: Law) -> Iterator[str]:
    """Yield the reasons why draws of a law may give too narrow an interval. Its posteriors are then ready for use."""
    for source in sources_in(law):
        if isinstance(source, Estimated):
            if source._posterior.effective < _FEWEST_POINTS or (isinstance(source, Fit) and source.note):
                yield f"the sample hardly fixes the parameters of {source!r}, so the interval is rough"
            continue
        sample = sample_of(source)
        tail = shape_above(sample, _TAIL_SHARE * sample._count)
        if tail and tail[1] > max(_HEAVY_SHAPE, tail[2]) and _feels_larger_claims(law, sample):
            yield (
                f"the sample has a heavy tail, of shape about {tail[1]:.1f}, and no resample exceeds its largest "
                "amount, so the interval tends to lie too low; use claims.ParetoTail or claims.fit"
            )


def _feels_larger_claims(law: Law, sample: Empirical) -> bool:
    """Return whether a claim beyond the sample's largest would cost more, as it does not above a retention."""
    amounts = sample.amounts
    larger = Empirical(np.where(amounts == amounts.max(), 10 * amounts, amounts))
    return law._with_samples(lambda source: larger if source is sample else source).mean() > law.mean() * (1 + 1e-12)


class Resampler:
    """Draws each source once. Samples of the same amounts are one, as when a file is read twice."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator
        self.drawn: dict[tuple[Any, ...], Law] = {}
        self.rates: dict[tuple[Any, ...], float] = {}

    def __call__(self, source: Law) -> Law:
        """Return a sample drawn with replacement, or a fitted law with parameters from their posterior."""
        if (key := key_of(source)) not in self.drawn:
            if isinstance(source, Estimated):
                self.drawn[key] = source._at(source._posterior.draw(self.generator), self)
            else:
                (values, shares), count = source._atoms, sample_of(source)._count
                self.drawn[key] = Empirical(np.repeat(values, self.generator.multinomial(count, shares)))
        return self.drawn[key]

    def rate(self, law: Law, rate: Any) -> Any:
        """Return a draw of the claim rate if it is that of the law's dates, and else the rate as it is."""
        if (source := dated_source(law, rate)) is None:
            return rate
        if (key := key_of(sample_of(source))) not in self.rates:
            years = exposure_of(source)[1]
            self.rates[key] = self.generator.gamma(rate * years + 0.5) / years  # Poisson counts, and Jeffreys's prior
        return self.rates[key]
