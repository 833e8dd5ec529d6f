"""What many tests use: the judge of a result, and seeded random models."""

from pathlib import Path

import numpy as np
from scipy import stats

import ruinfd as rf
from ruinfd import claims

ROOT = Path(__file__).parent.parent


def assert_honest(result, at, exact, *, rtol=1e-6, atol=1e-10, known_to=0.0):
    """The reported error covers the true one, and is itself within the tolerance."""
    at = at if isinstance(at, tuple) else (at,)
    value, reported = result(*at), result.error(*at)
    assert np.shape(value) == np.shape(exact)
    np.testing.assert_array_less(np.abs(value - exact), reported + known_to + 1e-13 * np.abs(exact) + 1e-300)
    np.testing.assert_array_less(reported, 1.01 * (atol + rtol * np.abs(exact)))


class Fixed:
    """An estimate, which `assert_honest` can judge as it does a curve."""

    def __init__(self, estimate):
        self.estimate = estimate

    def __call__(self, _):
        return self.estimate.value

    def error(self, _):
        return self.estimate.error


def classical(**changes):
    return rf.RiskModel(**{"premium": 1.2, "claim_rate": 1, "claims": claims.Exponential(mean=1), **changes})


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


FAMILIES = {
    "gamma": lambda r, s: stats.gamma(log_uniform(r, 0.1, 1000), scale=s),
    "lognormal": lambda r, s: claims.Lognormal(median=s, sigma=log_uniform(r, 0.1, 2.5)),
    "weibull": lambda r, s: claims.Weibull(shape=log_uniform(r, 0.3, 8), scale=s),
    "lomax": lambda r, s: claims.Lomax(shape=1 + log_uniform(r, 0.2, 10), scale=s),
    "pareto": lambda r, s: claims.Pareto(shape=1 + log_uniform(r, 0.3, 10), minimum=s),
    "burr": lambda r, s: claims.Burr(shape1=log_uniform(r, 1, 4), shape2=log_uniform(r, 1.3, 4), scale=s),
    "phase-type": lambda r, s: claims.PhaseType(
        initial=[0.7, 0.3], generator=np.array([[-2, r.random()], [0.1, -0.5]]) / s
    ),
    "beta": lambda r, s: stats.beta(log_uniform(r, 0.5, 5), log_uniform(r, 1, 5), scale=s),
    "density": lambda r, s: claims.Density(lambda x: x / s**2 * np.exp(-x / s)),
    "discrete": lambda r, s: claims.Discrete(s * r.uniform(0.3, 3, 3), r.dirichlet([2, 2, 2])),
    "empirical": lambda r, s: claims.Empirical(s * r.lognormal(0, 0.8, 300)),
    "mixture": lambda r, s: claims.Mixture([stats.expon(scale=s), claims.Lomax(shape=3, scale=20 * s)], [0.95, 0.05]),
    "layer": lambda r, s: claims.Layer(claims.Lognormal(mean=s, cv=2), s * r.random() / 4, s * r.uniform(2, 9), 0.8),
}
SMOOTH = ["gamma", "lognormal", "weibull", "lomax", "burr", "phase-type", "density", "mixture"]


def random_model(seed, families=tuple(FAMILIES), *, loadings=(1e-3, 2), noise=(1e-3, 30), rates=(0.1, 1e4)):
    """A RiskModel in a random unit of money, the families taken in turn."""
    random = np.random.default_rng(seed)
    law = FAMILIES[families[seed % len(families)]](random, log_uniform(random, 1e-6, 1e12))
    rate = log_uniform(random, *rates)
    asset = rf.RiskyAsset(drift=0.1, volatility=log_uniform(random, 0.05, 0.35), correlation=random.uniform(-0.9, 0.9))
    extras = {
        "volatility": law.mean() * rate**0.5 * log_uniform(random, *noise),
        "interest": log_uniform(random, 0.005, 0.2),
        "debit_interest": log_uniform(random, 0.05, 0.3),
        "investment": asset,
    }
    chosen = {name: value for name, value in extras.items() if random.random() < 0.35}
    return rf.RiskModel(loading=log_uniform(random, *loadings), claim_rate=rate, claims=law, **chosen)
