"""Random books in which features meet. Each is restated, and held to identities between questions.

Two sides must agree within the sum of their reported errors. A ConvergenceError is a failure.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from support import log_uniform

import ruinfd as rf
from ruinfd import claims

FEATURES = ("interest", "debit", "volatility", "investment", "barrier", "gains", "waits", "regimes", "closes", "atoms")
FEATURES += ("tie", "money")
QUICK, SLOW = 12, 24  # books for each test, by default and with -m slow
ROUNDING = 1e-12  # relative: how far the rounding of restated parameters may move an answer

# In a long unit of time, the rate on debt exceeds 100%, as is meant.
pytestmark = pytest.mark.filterwarnings("ignore:debit_interest is .* which means")


@dataclass(frozen=True)
class Book:
    """Amounts are in typical claims, each of which is `money`. Rates are for a period, which is 1/`pace`."""

    features: frozenset
    family: str
    money: float
    loading: float
    rate: float
    top: float  # the barrier, if there is one
    discount: float
    pace: float = 1.0

    @classmethod
    def draw(cls, seed, needs=(), lacks=()):
        """The features take turns to be sure of a place, and two or three more are drawn."""
        random = np.random.default_rng([seed, *map(FEATURES.index, (*needs, *lacks))])
        allowed = [name for name in FEATURES if name not in lacks]
        features = {allowed[seed % len(allowed)], *needs, *map(str, random.choice(allowed, 2 + seed % 2, False))}
        if "tie" in features:
            features |= {"barrier", "atoms"}
        if "atoms" in features:  # Together they take seconds for each solve, so they have tests of their own.
            features -= {"gains"}
        families = ["sizes", "limited"] if "atoms" in features else ["exponential", "gamma", "lognormal"]
        return cls(
            features=frozenset(features),
            family=str(random.choice(families)),
            money=round(log_uniform(random, 1e3, 1e7), -2) if "money" in features else 1.0,
            loading=random.uniform(0.15, 0.8),
            rate=log_uniform(random, 0.5, 5),
            top=round(random.uniform(2.5, 6), 1),
            discount=log_uniform(random, 0.03, 0.3),
        )

    def __contains__(self, feature):
        return feature in self.features

    def __str__(self):
        return "-".join(sorted(self.features))

    @property
    def u(self):
        return self.money * self.top * np.array([0, 0.13, 0.61, 1])

    @property
    def force(self):
        return self.discount * self.pace

    @property
    def law(self):
        largest = self.money * (self.top if "tie" in self else 2)
        match self.family:
            case "sizes":
                return claims.Discrete([0.5 * self.money, self.money, largest], [0.5, 0.4, 0.1])
            case "limited":
                return claims.Layer(claims.Exponential(mean=self.money), limit=largest)
            case "gamma":
                return claims.Gamma(mean=self.money, shape=2.5)
            case "lognormal":
                return claims.Lognormal(mean=self.money, cv=0.8)
        return claims.Exponential(mean=self.money)

    def risk_model(self, strain=1.0):
        """One regime, in which claims come `strain` times as often."""
        rate, money, pace = self.rate * self.pace, self.money, self.pace
        optional = {
            "interest": {"interest": 0.04 * pace},
            "debit": {"debit_interest": 0.3 * rate},
            "volatility": {"volatility": 0.6 * money * math.sqrt(rate)},
            "investment": {"investment": rf.RiskyAsset(drift=0.07 * pace, volatility=0.2 * pace**0.5, fraction=0.5)},
            "barrier": {"dividend_barrier": self.top * money},
            "gains": {"gain_rate": 0.2 * rate, "gains": claims.Exponential(mean=0.7 * money)},
            "waits": {"claim_rate": 0, "waits": claims.Gamma(shape=2, mean=1 / (strain * rate))},
        }
        terms = {"premium": (1 + self.loading) * rate * money, "claim_rate": strain * rate, "claims": self.law}
        for feature in self.features & optional.keys():
            terms |= optional[feature]
        return rf.RiskModel(**terms)

    def model(self, spelled=lambda regime: regime, copies=1):
        """Each regime is `spelled` anew. The first is split into `copies`, between which the chain switches idly."""
        first = self.risk_model()
        regimes, leaving = {f"usual {k}": first for k in range(copies)}, {}
        if "regimes" in self:
            regimes["calm"], leaving["calm"] = self.risk_model(strain=0.5), 0.4
        if "closes" in self:
            regimes["closed"], leaving["closed"] = without_risk(first), 0.1
        if len(regimes) == 1:
            return spelled(first)
        rates = np.zeros((len(regimes), len(regimes)))
        rates[:copies] = [leaving.get(name, 0.7) for name in regimes]
        if "regimes" in self:
            rates[copies, 0] = 0.9
        rates -= np.diag(rates.sum(axis=1))
        regimes = {name: spelled(regime) for name, regime in regimes.items()}
        return rf.RegimeSwitching(regimes=regimes, rates=self.pace * rates, start="usual 0")


def without_risk(model):
    return rf.RiskModel(**{name: getattr(model, name) for name in ("premium", "debit_interest", "dividend_barrier")})


def drift_of(model):
    asset = model.investment
    earned = model.interest + (asset.fraction * (asset.drift - model.interest) if asset else 0)
    return lambda u: model.premium + np.where(u < 0, model.debit_interest or 0, earned) * u


def as_jump_diffusion(model):
    exposure = model.investment.fraction * model.investment.volatility if model.investment else 0
    kept = ("claim_rate", "claims", "waits", "gain_rate", "gains", "dividend_barrier", "ruin_level")
    return rf.JumpDiffusion(
        drift=drift_of(model),
        variance=lambda u: model.volatility**2 + (exposure * np.maximum(u, 0)) ** 2,
        **{name: getattr(model, name) for name in kept},
    )


def books(needs=(), lacks=(), quick=QUICK, slow=SLOW):
    drawn = [Book.draw(seed, needs, lacks) for seed in range(quick + slow)]
    marks = [()] * quick + [pytest.mark.slow] * slow
    cases = [pytest.param(book, id=f"{seed}-{book}", marks=marks[seed]) for seed, book in enumerate(drawn)]
    return pytest.mark.parametrize("book", cases)


def at(result, u):
    return rf.Estimate(result(u), result.error(u))


def assert_cancels(*terms, leaves=0.0):
    """The sum of factor × estimate is `leaves`, within the errors."""
    total = sum(factor * each.value for factor, each in terms)
    allowed = sum(np.abs(factor) * (each.error + ROUNDING * np.abs(each.value)) for factor, each in terms)
    np.testing.assert_array_less(np.abs(total - leaves), allowed + 1e-15)


def answer(book, model):
    """Free of units. The question is one that the book does not make trivial."""
    if "barrier" not in book:
        return at(rf.ruin_probability(model), book.u)
    paid = rf.dividends(model, discount=book.force, atol=1e-10 * book.money)
    return rf.Estimate(paid(book.u) / book.money, paid.error(book.u) / book.money)


# Restatements


@books()
def test_other_units(book):
    other = replace(book, money=book.money * 0.037, pace=12.0)
    assert_cancels((1, answer(book, book.model())), (-1, answer(other, other.model())))


@books()
def test_as_a_jump_diffusion(book):
    assert_cancels((1, answer(book, book.model())), (-1, answer(book, book.model(spelled=as_jump_diffusion))))


@books()
def test_split_into_identical_regimes(book):
    assert_cancels((1, answer(book, book.model())), (-1, answer(book, book.model(copies=2))))


@pytest.mark.slow
@pytest.mark.parametrize("more", [("interest",), ("barrier", "tie"), ("barrier", "debit")], ids="-".join)
def test_gains_with_atoms_in_other_units(more):
    test_other_units(replace(Book.draw(1), features=frozenset({"atoms", "gains", *more})))


@books(needs=["volatility"], lacks=["atoms", "tie", "gains", "waits", "regimes"], quick=2, slow=4)
def test_a_horizon_in_other_units(book):
    def by_horizon(book):
        return at(rf.ruin_probability(book.model(), horizon=1 / book.pace, rtol=1e-3, atol=1e-5), book.u)

    assert_cancels((1, by_horizon(book)), (-1, by_horizon(replace(book, money=book.money * 0.037, pace=12.0))))


# Identities


@books(lacks=["waits", "regimes", "closes"])
def test_dynkins_balance(book):
    """In present values, the first surplus and all net earnings end as dividends, less the deficit."""
    model, options = book.model(), {"discount": book.force + 0.1, "atol": 1e-9 * book.money}
    drift = drift_of(model)
    jumps = model.claim_rate * -model.claims.mean() + (model.gain_rate * 0.7 * book.money)
    earned = rf.expected_reward(model, reward=lambda u: drift(u) + jumps - options["discount"] * u, **options)
    deficit = rf.gerber_shiu(model, penalty=lambda before, deficit: deficit, **options)
    paid = [(1, at(rf.dividends(model, **options), book.u))] if "barrier" in book else []
    assert_cancels(*paid, (-1, at(earned, book.u)), (-1, at(deficit, book.u)), leaves=book.u)


@books()
def test_a_path_is_either_alive_or_ruined(book):
    ruined = rf.gerber_shiu(book.model(), discount=book.force)
    alive = rf.expected_reward(book.model(), reward=1, discount=book.force)
    assert_cancels((1, at(ruined, book.u)), (book.force, at(alive, book.u)), leaves=1)


@books(needs=["barrier"], lacks=["closes", "atoms", "tie", "gains"])  # With gains it is refused: see test_verdicts.py.
def test_a_unit_penalty_under_a_far_barrier(book):
    far = replace(book, top=20 * book.top)
    result = rf.gerber_shiu(far.model(), penalty=lambda before, deficit: np.ones_like(deficit))
    assert_cancels((1, at(result, far.u)), leaves=1)


@books(needs=["closes"], lacks=["regimes"])
def test_a_book_that_closes_is_a_discount(book):
    closing, discounted = rf.ruin_probability(book.model()), rf.gerber_shiu(book.risk_model(), discount=0.1)
    assert_cancels((1, at(closing, book.u)), (-1, at(discounted, book.u)))


@books(needs=["volatility"])
def test_the_causes_add_up_to_ruin(book):
    causes = [(1, cause(book.model(), book.u)) for cause in (rf.at_ruin.by_claim, rf.at_ruin.by_diffusion)]
    assert_cancels(*causes, (-1, at(rf.ruin_probability(book.model()), book.u)))


@books(needs=["tie"], lacks=["debit", "volatility", "investment"])
def test_a_tied_claim_is_survived_as_under_a_barrier_just_above_it(book):
    """A barrier that is higher by one part in 1e9 moves the dividends by far less than one in 1e7."""
    higher = book.model(spelled=lambda regime: replace(regime, dividend_barrier=(1 + 1e-9) * regime.dividend_barrier))
    value, error = answer(book, higher)
    assert_cancels((1, answer(book, book.model())), (-1, rf.Estimate(value, error + 1e-7 * value)))
