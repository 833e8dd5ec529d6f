"""Seeded random samples, retentions and horizons against Seal's formula."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from seal import ACCURACY, seal
from support import assert_honest, log_uniform

import ruinfd as rf

FEW_CLAIMS = {"rtol": 1e-3, "atol": 1e-7}


class Book(NamedTuple):
    model: rf.RiskModel
    horizon: float
    u: np.ndarray
    lattice: dict

    def exact(self, t):
        return seal(self.u, t, **self.lattice)


def random_book(seed, expected, steps_a_claim=(200, 300)):
    """A heavy-tailed sample in whole steps of a random unit, with this range of expected claims before the horizon.

    With fewer steps a claim, the lattice's own ripple would exceed the default tolerance.
    """
    random = np.random.default_rng(seed)
    size = int(log_uniform(random, 50, 3000))
    losses = 1 + random.pareto(random.uniform(1.2, 3), size) if seed % 2 else random.lognormal(0, 1.2, size)
    steps = np.ceil(losses / losses.mean() * random.uniform(*steps_a_claim)).astype(int)
    retention = int(np.quantile(steps, 1 - log_uniform(random, 1e-3, 0.2)))
    kept, step, horizon = np.minimum(steps, retention), log_uniform(random, 1e-3, 1e5), log_uniform(random, 0.25, 10)
    count = log_uniform(random, *expected)
    rates = {"claim_rate": count / horizon, "premium": random.uniform(0.95, 1.4) * count / horizon * kept.mean() * step}
    model = rf.RiskModel(claims=rf.claims.Layer(rf.claims.Empirical(steps * step), limit=retention * step), **rates)
    # The largest kink stands at the retention. The other points reach far into the tail.
    spread = np.sqrt(count * np.mean(kept**2))
    u = step * np.array([0, retention, random.uniform(0, retention), *spread * random.uniform([0, 1, 3], [1, 3, 6])])
    return Book(model, horizon, u, {**rates, "step": step, "masses": np.bincount(kept) / size})


def seeds(first, quick, count):
    return [pytest.param(first + k, marks=[pytest.mark.slow] * (k >= quick)) for k in range(count)]


def test_the_formula_for_one_claim_size():
    values = seal([0, 0.5, 1, 2.25, 5], 2.2, premium=1.25, claim_rate=1, step=1, masses=[0, 1])
    known = [0.6609423354113, 0.5207394056968, 0.3130204181535, 0.09741224573488, 0.002632257390333]
    np.testing.assert_allclose(values, known, rtol=0, atol=ACCURACY)


def test_the_formula_for_five_sums_insured():
    masses = np.bincount([2, 4, 5, 10, 20], [0.4, 0.25, 0.2, 0.1, 0.05])
    values = seal([0, 10, 100, 210, 300], 10, premium=57.6, claim_rate=12, step=1, masses=masses)
    known = [0.9516763600838, 0.8342512666131, 0.1518901684483, 0.004757547496854, 0.0001007300684444]
    np.testing.assert_allclose(values, known, rtol=0, atol=ACCURACY)


def test_the_formula_before_the_premium_pays_for_another_claim():
    values = seal([0.1, 3.2], 0.5, premium=1, claim_rate=4, step=0.25, masses=[0, 0, 0, 0, 1])
    np.testing.assert_allclose(values, stats.poisson.sf([0, 3], 2), rtol=0, atol=ACCURACY)


def test_the_formula_against_a_recursion_over_the_premium():
    """From a lattice point, ruin can be read off each time that one more step of premium has come in."""
    masses, size = np.array([0, 3, 3, 2, 2, 1, 1, 1, 1, 2]) / 16, 600
    total = np.fft.irfft(np.exp(100 / 480 * (np.fft.rfft(masses, 256) - 1)))
    survival = np.ones(size + 480)
    for _ in range(480):
        survival = np.convolve(survival[1:], total)[: survival.size - 1]
    values = seal([0, 30, 150], 1, premium=480, claim_rate=100, step=1, masses=masses)
    np.testing.assert_allclose(values, 1 - survival[[0, 30, 150]], rtol=0, atol=ACCURACY)


@pytest.mark.parametrize("seed", seeds(0, 2, 12))
def test_one_horizon(seed):
    book = random_book(seed, (40, 150))
    curve = rf.ruin_probability(book.model, horizon=book.horizon)
    assert_honest(curve, book.u, book.exact(book.horizon), known_to=ACCURACY)


@pytest.mark.parametrize("seed", seeds(100, 0, 3))
def test_from_an_earliest_time(seed):
    book = random_book(seed, (120, 140), steps_a_claim=(500, 600))
    surface = rf.ruin_surface(book.model, book.horizon, earliest=book.horizon / 3)
    for t in book.horizon / np.array([3, 1.4]):
        assert_honest(surface, (book.u, t), book.exact(t), known_to=ACCURACY)
    for t in book.horizon / np.array([1000, 50, 4]):
        assert_honest(surface, (book.u, t), book.exact(t), atol=np.inf, known_to=ACCURACY)


@pytest.mark.parametrize("seed", seeds(0, 1, 4))
def test_coarsely_rounded_claims(seed):
    """ψ ripples with the place of u + premium·t between lattice points, and no number of claims smooths that away."""
    book = random_book(seed, (40, 400), steps_a_claim=(8, 25))
    curve = rf.ruin_probability(book.model, horizon=book.horizon)
    reached = {"rtol": curve.info.rtol, "atol": curve.info.atol}
    assert_honest(curve, book.u, book.exact(book.horizon), **reached, known_to=ACCURACY)


@pytest.mark.parametrize("seed", seeds(200, 0, 6))
def test_few_claims(seed):
    book = random_book(seed, (1, 10))
    curve = rf.ruin_probability(book.model, horizon=book.horizon, **FEW_CLAIMS)
    assert_honest(curve, book.u, book.exact(book.horizon), **FEW_CLAIMS, known_to=ACCURACY)
