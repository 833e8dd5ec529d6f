"""Laws made of atoms, or of other laws."""

import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import limits
from .._base.errors import number, number_list
from .._base.types import Array
from ._law import Law
from ._phases import Phases, mixture
from ._scipy import as_law
from ._tails import SMALLEST, TailClass, heaviest

_NOT_AMOUNTS: list[tuple[tuple[type, ...], str]] = [
    ((np.datetime64, datetime.date, datetime.time), "dates or times"),
    ((np.timedelta64, datetime.timedelta), "time spans"),
    ((np.bool_, bool), "booleans"),
    ((np.complexfloating, complex), "complex numbers"),
    ((np.void,), "records"),
    ((type(np.ma.masked),), "masked values"),
]


def _check_atoms(name: str, count: int) -> None:
    if count > limits.ATOMS:
        raise ValueError(f"{name} has more than {limits.ATOMS:,} different amounts, which is the limit; round them")


def merged_atoms(values: Array, probabilities: Array) -> tuple[Array, Array]:
    distinct, index = np.unique(values, return_inverse=True)
    _check_atoms("the law", distinct.size)
    total = np.bincount(index, probabilities, distinct.size)
    return distinct[total > 0], total[total > 0].astype(float)


def _refuse_masked(name: str, values: Any) -> None:
    if np.ma.is_masked(values):
        raise ValueError(
            f"{name} has {np.ma.count_masked(values):,} masked values; "
            "leave them out with .compressed(), or replace them with .filled(value)"
        )


def _amounts(name: str, values: Any) -> Array:
    """`values` as sums of money. NumPy would also turn dates, time spans and truth values into floats."""
    _refuse_masked(name, values)
    if isinstance(values, range):  # before it is written out
        _check_atoms(name, len(values[: limits.ATOMS + 1]))
    # A list keeps the type of each entry: as an array, [True, 2.5] is already [1.0, 2.5].
    entries = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    for kind in set(map(type, entries.flat)) if entries.dtype == object else [entries.dtype.type]:
        for kinds, what in _NOT_AMOUNTS:
            if issubclass(kind, kinds):
                raise TypeError(f"{name} holds {what}, not amounts; pass the sizes of the claims as numbers")
    try:
        amounts = number_list(name, values, at_least=0)
    except ValueError as fault:
        if not -1 < number_list(name, values).min(initial=0.0) < 0:
            raise
        raise ValueError(
            f"{fault}; if these are returns, give interest a plain list of them, or "
            "scipy.stats.rv_discrete(values=(returns, probabilities))"
        ) from None
    if amounts.size > limits.ATOMS:
        ordered = np.sort(amounts)  # much quicker than merging them
        _check_atoms(name, 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1])))
    return amounts


def _probabilities(name: str, probabilities: Any, of: str, count: int) -> Array:
    _refuse_masked(name, probabilities)
    result = number_list(name, probabilities, at_least=0)
    if result.size != count:
        raise ValueError(f"{name} has {result.size} entries, but {of} has {count}; give one for each")
    total = math.fsum(result)
    if abs(total - 1) > 1e-9:
        raise ValueError(f"{name} must add up to 1, got {total:.12g}; divide them by their sum")
    return result / total


class Discrete(Law):
    """Claims that take only the listed sizes.

    Parameters
    ----------
    values : array_like
        The sizes, 0 or more.
    probabilities : array_like
        One for each size. They add up to 1.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Discrete([1, 5], [0.75, 0.25])
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    2.00 0.2500
    """

    def __init__(self, values: Any, probabilities: Any) -> None:
        sizes = _amounts("values", values)
        self._atoms = merged_atoms(sizes, _probabilities("probabilities", probabilities, "values", sizes.size))

    def _continuous_sf(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def _tail_class(self) -> TailClass:
        return TailClass("bounded")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return generator.choice(self._atoms[0], size, p=self._atoms[1])

    def __repr__(self) -> str:
        values, probabilities = self._atoms
        if values.size > 20:
            return f"Discrete({values.size} values from {values[0]:g} to {values[-1]:g})"
        return f"Discrete({values.tolist()}, [{', '.join(f'{p:.12g}' for p in probabilities)}])"


class Empirical(Discrete):
    """Claims drawn from observed amounts, each with the same probability.

    No claim exceeds the largest amount; `ParetoTail` allows larger ones. For amounts in a file, use `read`.

    Parameters
    ----------
    sample : array_like
        The amounts, 0 or more. Zeros and ties count.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Empirical([1, 1, 2, 8])
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    3.00 0.2500
    """

    def __init__(self, sample: Any) -> None:
        amounts = _amounts("sample", sample)
        values, counts = np.unique(amounts, return_counts=True)
        self._atoms, self._count = (values, counts / amounts.size), amounts.size
        self._origin = ""  # the file and column, if the sample was read
        self.__dict__["_in_order"] = amounts.copy()  # The order is no part of the law's definition.

    @property
    def amounts(self) -> Array:
        """The sample as a new array, in the order in which it was given.

        Examples
        --------
        >>> import ruinfd as rf
        >>> rf.claims.Empirical([8, 1, 2, 1]).amounts.tolist()
        [8.0, 1.0, 2.0, 1.0]
        """
        return np.array(self.__dict__["_in_order"])

    @property
    def _total(self) -> float:
        return self._count * self.mean()

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        return change(self)

    def __repr__(self) -> str:
        origin = f" from {self._origin}" if self._origin else ""
        return f"Empirical({self._count} amounts{origin}, mean {self.mean():.6g}, largest {self._atoms[0][-1]:.6g})"


def sample_from(origin: str, amounts: Array) -> Empirical:
    """The law of amounts that were read. `origin` names the file and the column."""
    sample = Empirical(amounts)
    sample._origin = origin
    return sample


def summary_of(sample: Empirical) -> str:
    """Where a sample was read, with the figures by which to check it against its file."""
    sizes = f"total {sample._total:.14g}, mean {sample.mean():.8g}, largest {sample._atoms[0][-1]:.10g}"
    return f"{sample._origin}: {sample._count:,} amounts, {sizes}"


class Mixture(Law):
    """Claims of several kinds: each comes from one of the parts, chosen at random.

    Parameters
    ----------
    parts : list of laws
        From `ruinfd.claims`, or SciPy distributions.
    weights : array_like
        The probability of each part. They add up to 1.

    Examples
    --------
    >>> import ruinfd as rf
    >>> small, large = rf.claims.Exponential(mean=1), rf.claims.Exponential(mean=11)
    >>> print(f"{rf.claims.Mixture([small, large], [0.9, 0.1]).mean():.2f}")
    2.00
    """

    def __init__(self, parts: Any, weights: Any) -> None:
        if not isinstance(parts, list | tuple):
            raise TypeError(f"parts must be a list of laws, got {parts!r:.60}")
        laws = [as_law(f"parts[{i}]", part) for i, part in enumerate(parts)]
        shares = _probabilities("weights", weights, "parts", len(laws))
        self._parts = [(law, float(share)) for law, share in zip(laws, shares, strict=True) if share > 0]
        self._atoms = merged_atoms(
            np.concatenate([law._atoms[0] for law, _ in self._parts]),
            np.concatenate([law._atoms[1] * share for law, share in self._parts]),
        )
        self._knots = np.unique(np.concatenate([law._knots for law, _ in self._parts]))
        self._accuracy = max(law._accuracy for law in laws)
        self._rounding = max(law._rounding for law in laws)
        self._rounded_below = max(law._rounded_below for law in laws)

    def _continuous_sf(self, x: Array) -> Array:
        return np.sum([share * law._table.continuous_sf(x) for law, share in self._parts], axis=0)

    def _continuous_cdf(self, x: Array) -> Array:
        return np.sum([share * law._continuous_cdf(x) for law, share in self._parts], axis=0)

    def _find_variance(self) -> float:
        return math.fsum(share * (law.std() ** 2 + (law.mean() - self.mean()) ** 2) for law, share in self._parts)

    def _phases(self) -> Phases | None:
        return mixture([law._phases() for law, _ in self._parts], [share for _, share in self._parts])

    def _find_mean(self) -> float:
        return math.fsum(share * law.mean() for law, share in self._parts)

    def _tail_class(self) -> TailClass:
        return heaviest(law._tail_class() for law, _ in self._parts)

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        counts = generator.multinomial(size, [share for _, share in self._parts])
        draws = [law._draw(count, generator) for (law, _), count in zip(self._parts, counts, strict=True)]
        return generator.permutation(np.concatenate(draws))

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        return Mixture([law._with_samples(change) for law, _ in self._parts], [share for _, share in self._parts])

    def __repr__(self) -> str:
        laws, shares = zip(*self._parts, strict=True)
        return f"Mixture({list(laws)}, [{', '.join(f'{share:.12g}' for share in shares)}])"


class Layer(Law):
    """The part of a loss X that is paid: share · min(max(X − deductible, 0), limit).

    A loss below the deductible is a claim of zero, so the claim rate stays that of the losses.

    Parameters
    ----------
    law : law
        That of the whole loss: one from `ruinfd.claims`, or a SciPy distribution.
    deductible : float
        What is taken off each loss first.
    limit : float
        The most that counts of the rest. Under excess-of-loss reinsurance, this is the retention.
    share : float
        The fraction of that which is paid, as under a quota share.

    Examples
    --------
    >>> import ruinfd as rf
    >>> law = rf.claims.Layer(rf.claims.Empirical([1, 3, 20]), deductible=1, limit=4)
    >>> print(f"{law.mean():.2f} {law.sf(2):.4f}")  # the mean, and P(X > 2)
    2.00 0.3333
    """

    def __init__(self, law: Any, deductible: float = 0.0, limit: float = math.inf, share: float = 1.0) -> None:
        self._loss = loss = as_law("law", law)
        self._deductible = number("deductible", deductible, at_least=0)
        self._limit = number("limit", limit, above=0, infinite=True)
        self._share = number("share", share, above=0)
        top = self._deductible + self._limit
        with np.errstate(all="ignore"):
            above_deductible, above_top = loss._table.continuous_sf(np.array([self._deductible, min(top, 1e308)]))
        self._at_limit = above_top if top < math.inf else 0.0
        self._atoms = merged_atoms(
            self._payment(np.append(loss._atoms[0], [0.0, math.inf])),
            np.append(loss._atoms[1], [loss._table.continuous_mass - above_deductible, self._at_limit]),
        )
        knots = np.unique(self._payment(np.append(loss._knots, math.inf)))
        self._knots = knots[(knots > 0) & (knots < math.inf)]
        self._accuracy = loss._accuracy
        self._rounding = loss._rounding
        self._rounded_below = float(self._payment(np.array(loss._rounded_below)))

    def _phases(self) -> Phases | None:
        phases = self._loss._phases()
        return phases.scaled(self._share) if phases and self._limit == math.inf and not self._deductible else None

    def _payment(self, losses: Array) -> Array:
        return self._share * np.clip(losses - self._deductible, 0.0, self._limit)

    def _continuous_sf(self, x: Array) -> Array:
        inside = self._loss._table.continuous_sf(self._deductible + x / self._share) - self._at_limit
        return np.where(x < self._share * self._limit, np.maximum(inside, 0.0), 0.0)

    def _find_mean(self) -> float:
        if self._limit == math.inf and (self._deductible == 0 or self._loss.mean() == math.inf):
            return self._share * self._loss.mean()
        return super()._find_mean()

    def _find_variance(self) -> float:
        if self._limit == math.inf and (self._deductible == 0 or self._loss.std() == math.inf):
            return (self._share * self._loss.std()) ** 2
        return super()._find_variance()

    def _tail_class(self) -> TailClass:
        top = self._deductible + self._limit
        if top < math.inf and self._loss.sf(top) > SMALLEST:
            return TailClass("bounded")
        tail = self._loss._tail_class()
        if top < math.inf and tail.kind == "subexponential":
            raise ValueError(
                f"the limit of {self!r} is reached with a probability below {SMALLEST:g}, too small to compute with, "
                "and yet it alone makes the tail light; drop the limit or lower it"
            )
        return tail._replace(cuts=tuple((float(self._payment(np.array(x))), p) for x, p in tail.cuts))

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        return self._payment(self._loss._draw(size, generator))

    def _with_samples(self, change: Callable[[Law], Law]) -> Law:
        loss = self._loss._with_samples(change)
        return self if loss is self._loss else Layer(loss, self._deductible, self._limit, self._share)

    def __repr__(self) -> str:
        terms = f"deductible={self._deductible:.12g}, limit={self._limit:.12g}, share={self._share:.12g}"
        return f"Layer({self._loss!r}, {terms})"
