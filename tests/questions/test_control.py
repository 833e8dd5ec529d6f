"""The best policy."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import assert_honest, classical, log_uniform

import ruinfd as rf

U = np.array([0, 0.5, 3, 12])


def kept(share):
    """A quota share, whose reinsurer charges a loading of 0.5."""
    return classical(premium=1.3 - 1.5 * (1 - share), claims=rf.claims.Exponential(mean=share))


@pytest.mark.parametrize("seed", range(6))
def test_a_brownian_surplus_takes_the_best_ratio_of_drift_to_variance(seed):
    random = np.random.default_rng(seed)
    drift, variance, gain, risk = log_uniform(random, 0.1, 10, 4)
    best = (np.sqrt(drift**2 + gain**2 * variance / risk) - drift) / gain
    high = best * random.uniform(0.6, 4)
    best = min(best, high)
    curve = rf.minimize_ruin(
        lambda a: rf.JumpDiffusion(drift=drift + gain * a, variance=variance + risk * a**2), (0, high)
    )
    rate = 2 * (drift + gain * best) / (variance + risk * best**2)
    assert_honest(curve, U / rate, np.exp(-U))
    assert curve.policy(1 / rate) == pytest.approx(best, rel=1e-4)


def test_the_choice_changes_where_the_ratios_cross():
    """The scale function's slope is exp(−2·∫ of the larger drift)."""
    choices = {
        "level": rf.JumpDiffusion(drift=1, variance=1),
        "rising": rf.JumpDiffusion(drift=lambda u: u / 1.3, variance=1),
    }

    def beyond(u):
        far = quad(lambda x: np.exp(-1.3 - x * x / 1.3), max(u, 1.3), np.inf, epsabs=0, epsrel=1e-12)[0]
        return far + max(np.exp(-2 * u) - np.exp(-2.6), 0) / 2

    curve = rf.minimize_ruin(choices)
    assert_honest(curve, U, np.array([beyond(u) for u in U]) / beyond(0))
    assert curve.policy([1.299, 1.301]).tolist() == ["level", "rising"]


def test_a_law_that_changes_with_the_number():
    curve = rf.minimize_ruin(kept, between=(0.5, 1))
    some = rf.minimize_ruin({share: kept(share) for share in np.linspace(0.5, 1, 12).tolist()}, rtol=1e-4)
    assert "loosened" in repr(curve)
    assert np.all(curve(U) - curve.error(U) <= some(U) + some.error(U))
    assert curve(U) == pytest.approx(some(U), rel=2e-3)
    assert np.all(curve(U) < curve.fixed(U))
    assert curve.policy(0) == 1
    assert curve.policy(10) == pytest.approx(0.727, abs=0.002)  # That share has the largest adjustment coefficient.


def under(policy, premium, limited, upper, steps=3000):
    """ψ at equal steps under a policy, by the midpoint rule for  premium·φ′ = φ(0)·F̄(x) + ∫ φ′(x − z)·F̄(z) dz.

    The claim rate is 1, and `limited(a, z)` is E min(X, z) under the number a. Beyond `upper`, φ′ falls exponentially.
    """
    h, slopes = upper / steps, np.zeros(steps)
    for i in range(steps):
        x = h * (i + 0.5)
        a = policy(x)
        means = limited(a, np.append(0.0, h * (np.arange(i + 1) + 0.5)))
        tail = np.diff(limited(a, x + np.array([0, 1e-7 * h])))[0] / (1e-7 * h)
        slopes[i] = (tail + np.diff(means[1:]) @ slopes[:i][::-1]) / (premium(a) - means[1])
    ratio = (slopes[-1] / slopes[-201]) ** (1 / 200)
    rises = h * np.append(slopes, slopes[-1] * ratio / (1 - ratio))
    return np.linspace(0, upper, steps + 1), rises[::-1].cumsum()[::-1] / (1 + rises.sum())


def limited_exponential(a, z):
    return -np.expm1(-np.minimum(a, z))


def retained(limit, unit=1.0):
    gross = rf.RiskModel(premium=1.5 * unit, claim_rate=1, claims=rf.claims.Exponential(mean=unit))
    return rf.reinsure(gross, retention=limit, loading=0.7)


def net_premium(a):
    return 1.5 - 1.7 * np.exp(-a)


@pytest.mark.parametrize(("unit", "high"), [(1.0, np.inf), (3e6, 1e13)])
def test_the_best_retention_gives_what_it_claims(unit, high):
    curve = rf.minimize_ruin(lambda a: retained(a, unit), between=(0.15 * unit, high))
    u, psi = under(lambda x: curve.policy(x * unit) / unit, net_premium, limited_exponential, 6)
    assert curve(u * unit) == pytest.approx(psi, rel=1e-4)
    assert np.all(curve.error(u * unit) < 5.1e-5 * psi + 1e-8)
    assert curve.policy(unit * np.array([0.2, 0.5, 0.7])) == pytest.approx([high, 0.5 * unit, 0.7 * unit])
    assert "e+" not in curve.fixed.info.quantity


def test_no_random_retention_is_better():
    curve = rf.minimize_ruin(retained, between=(0.15, 10))
    for seed in range(4):
        factors = np.exp(0.1 * np.random.default_rng(seed).normal(size=13))

        def policy(x, factors=factors):
            return np.clip(curve.policy(x) * factors[int(2 * x)], 0.15, 10)

        u, psi = under(policy, net_premium, limited_exponential, 6, 1000)
        assert np.all(curve(u) < psi)


@pytest.mark.slow
def test_a_tie_is_kept_if_the_number_is_not_the_retention_itself():
    curve = rf.minimize_ruin(lambda a: retained(a**-2), between=(0.3, 2.5))
    plain = rf.minimize_ruin(retained, between=(2.5**-2, 0.3**-2))
    assert np.all(np.abs(curve(U) - plain(U)) < curve.error(U) + plain.error(U))
    u = np.linspace(0.4, 0.75, 500)
    assert np.all(curve.policy(u) ** -2 <= u)
    assert curve.policy(u) ** -2 == pytest.approx(u, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_way_of_numbering_the_retentions_does_not_matter(seed):
    """By its logarithm, the numbers that are tried first lie far apart, and a peak can hide between two."""
    random = np.random.default_rng(seed)
    law = [rf.claims.Exponential(mean=1), rf.claims.Lomax(shape=3, scale=2), rf.claims.Gamma(mean=1, shape=4)][seed % 3]
    loading = random.uniform(0.1, 0.4)
    gross, price = rf.RiskModel(loading=loading, claim_rate=1, claims=law), loading * random.uniform(1.3, 2)
    plain = rf.minimize_ruin(lambda a: rf.reinsure(gross, a, loading=price), (0.3, np.inf))
    by_log = rf.minimize_ruin(lambda z: rf.reinsure(gross, 0.3 * np.exp(z), loading=price), (0, 25))
    assert np.all(np.abs(plain(U) - by_log(U)) < plain.error(U) + by_log.error(U))


SAMPLE = np.sort(np.random.default_rng(1).lognormal(-0.5, 1, 60))  # synthetic


def limited_sample(z):
    below = SAMPLE.searchsorted(z)
    return (np.append(0, SAMPLE.cumsum())[below] + np.minimum(z, SAMPLE[-1]) * (SAMPLE.size - below)) / SAMPLE.size


@pytest.mark.slow
@pytest.mark.parametrize("treaty", ["retention", "share"])
def test_the_best_treaty_for_a_sample(treaty):
    """After each amount, no cover is the best for a short way, and a share follows one tie after another."""
    loading, between, limited = {
        "retention": (0.4, (0.3, np.inf), lambda a, z: limited_sample(np.minimum(a, z))),
        "share": (0.3, (0, 0.8), lambda a, z: (1 - a) * limited_sample(z / (1 - a))),
    }[treaty]

    def premium(a):
        return 1.25 * SAMPLE.mean() - (1 + loading) * (SAMPLE.mean() - limited(a, 1e9))

    gross = rf.RiskModel(loading=0.25, claim_rate=1, claims=rf.claims.Empirical(SAMPLE))
    curve = rf.minimize_ruin(lambda a: rf.reinsure(gross, **{treaty: a}, loading=loading), between)
    u, psi = under(curve.policy, premium, limited, 9, 9000)
    assert curve(u) == pytest.approx(psi, rel=2e-4)
    assert curve.info.rtol <= 1e-4


def fund(amount):
    """A retiree spends 1, earns 2% on bonds, and holds an amount in shares."""
    return rf.JumpDiffusion(drift=lambda u: 0.02 * u + 0.04 * amount - 1, variance=(0.2 * amount) ** 2)


def test_bonds_are_safe_from_a_level_on():
    curve, u = rf.minimize_ruin({"bonds": fund(0), "shares": fund(25)}), np.array([1, 10, 49, 50, 70])
    cdf = stats.norm.cdf
    assert_honest(curve, u, (cdf(2) - cdf(np.minimum(u, 50) / 25)) / (cdf(2) - 0.5))
    assert curve.policy(u).tolist() == 3 * ["shares"] + 2 * ["bonds"]


@pytest.mark.parametrize(
    ("spent", "interest", "excess", "volatility", "between"),
    [
        (1, 0.02, 0.04, 0.2, (0, 60)),
        pytest.param(4e4, 0.03, 0.02, 0.25, (0, 1e7), marks=pytest.mark.slow),
        (3, 0.01, 0.06, 0.15, (-50, 1e4)),
    ],
)
def test_a_retiree(spent, interest, excess, volatility, between):
    """ψ is a power of the distance from the safe level, and the amount in shares is in proportion to that distance."""

    def choice(a):
        return rf.JumpDiffusion(drift=lambda u: interest * u + excess * a - spent, variance=(volatility * a) ** 2)

    curve, level = rf.minimize_ruin(choice, between), spent / interest
    left, power = np.array([0.99, 0.8, 0.5, 0.02, 0]), 1 + (excess / volatility) ** 2 / 2 / interest
    assert_honest(curve, level * (1 - left), left**power, rtol=5e-5, atol=5e-9)
    assert curve.policy(level * (1 - left[:3])) == pytest.approx(2 * spent * left[:3] / excess, rel=5e-3)
    assert curve.capital(0.005) < curve.fixed.capital(0.005) < level * (1 + 1e-6)
    assert curve.policy(2 * level) == 0


def invested(fraction):
    return classical(premium=0.95, investment=rf.RiskyAsset(drift=0.05, volatility=0.3, fraction=fraction))


def test_a_wider_range_is_never_worse():
    """Ruin is certain with no shares, and with a fraction above 1.11."""
    narrow, wide, widest = (rf.minimize_ruin(invested, (0, high)) for high in (1, 10, 1000))
    assert np.all((widest(U) < wide(U)) & (wide(U) < narrow(U)))
    model = rf.JumpDiffusion(
        drift=lambda u: 0.95 + 0.05 * wide.policy(u) * u,
        variance=lambda u: (0.3 * wide.policy(u) * u) ** 2,
        claim_rate=1,
        claims=rf.claims.Exponential(mean=1),
    )
    assert wide(U) == pytest.approx(rf.ruin_probability(model, rtol=1e-5)(U), rel=1e-5)


@pytest.mark.parametrize(
    ("choice", "between"),
    [
        (lambda a: rf.JumpDiffusion(drift=0.01 - (a - 3.3) ** 2, variance=0.02), (0, 100)),
        (lambda a: rf.JumpDiffusion(drift=lambda u: 1 - 2 * (a * (1 + u) - 1) ** 2, variance=2), (0, 1)),
    ],
    ids=["few numbers escape", "no fixed number escapes"],
)
def test_an_escape_is_found(choice, between):
    assert_honest(rf.minimize_ruin(choice, between), U, np.exp(-U), rtol=5e-5, atol=5e-9)


def test_a_range_that_cannot_escape():
    gross = classical(premium=0.95)
    assert rf.minimize_ruin(lambda a: rf.reinsure(gross, retention=a, loading=0.1), (0.5, np.inf))(100) == 1


def test_gains_on_a_part_of_the_way():
    sizes = rf.claims.Exponential(mean=2)
    choices = {
        "steady": classical(premium=1.3, interest=0.05),
        "lucky": classical(premium=0.5, gain_rate=0.75, gains=sizes),
    }
    curve = rf.minimize_ruin(choices)
    assert curve.policy([0, 10]).tolist() == ["lucky", "steady"]

    def switching(is_lucky):
        gains = rf.Jumps(rate=lambda u: 0.75 * is_lucky(u), sizes=sizes, scale=1)
        return rf.JumpDiffusion(
            drift=lambda u: np.where(is_lucky(u), 0.5, 1.3 + 0.05 * u),
            claim_rate=1,
            claims=rf.claims.Exponential(mean=1),
            jumps=[gains],
        )

    assert_honest(curve, U, rf.ruin_probability(switching(lambda u: curve.policy(u) == "lucky"))(U), known_to=1e-7)
    for low, high in np.sort(np.random.default_rng(0).uniform(0, 4, (3, 2))) * [1, 10]:
        assert np.all(curve(U) < rf.ruin_probability(switching(lambda u, a=low, b=high: (a < u) & (u < b)))(U))


def test_retentions_beside_gains_need_a_dict():
    gross = classical(gain_rate=0.1, gains=rf.claims.Exponential(mean=1))

    def net(a):
        return rf.reinsure(gross, retention=a, loading=0.4)

    with pytest.raises(ValueError, match="some jumps go up; give a dict"):
        rf.minimize_ruin(net, (0.5, np.inf))
    curve = rf.minimize_ruin({a: net(a) for a in (1, np.inf)})
    assert np.all(curve(U) < curve.fixed(U))


def test_gains_that_change_with_the_number():
    def lucky(a):
        return classical(premium=1.3 - a - 0.3 * a * a, gain_rate=1, gains=rf.claims.Exponential(mean=1.3 * a))

    curve = rf.minimize_ruin(lucky, (0.01, 0.9))
    for a in (0.2, 0.21, 0.22, 0.23):
        assert np.all(curve(U) - curve.error(U) < rf.ruin_probability(lucky(a))(U))
    assert np.all(curve(U) < curve.fixed(U) + curve.error(U))


def test_crashes_that_grow_with_the_fraction():
    def exposed(fraction):
        return rf.JumpDiffusion(
            drift=lambda u: 1.1 + 0.12 * fraction(u) * u,
            variance=lambda u: (0.15 * fraction(u) * u) ** 2,
            claim_rate=1,
            claims=rf.claims.Exponential(mean=1),
            jumps=[rf.Jumps(rate=0.1, sizes=stats.beta(2, 5), scale=lambda u: -fraction(u) * u)],
        )

    curve = rf.minimize_ruin(lambda a: exposed(lambda u: a), (0, 1))
    solved = rf.ruin_probability(exposed(curve.policy), rtol=1e-4, atol=1e-7)
    assert curve(U) == pytest.approx(solved(U), rel=1e-4)
    assert np.all(curve(U) < curve.fixed(U))


def test_no_cover_is_stored_and_drawn(tmp_path):
    curve = rf.minimize_ruin(retained, between=(0.15, np.inf), rtol=1e-3, atol=1e-6)
    curve.save(tmp_path / "best.h5")
    assert rf.load(tmp_path / "best.h5").policy(U).tolist() == curve.policy(U).tolist()
    ax = curve.plot()
    ax.figure.canvas.draw()
    second = ax.figure.axes[1]
    assert second.get_ylim()[1] < 1
    assert not second.get_legend().get_window_extent().overlaps(ax.get_window_extent())


@pytest.mark.parametrize("between", [(1, 1), (2, 1), (1, 2, 3), 3, (-np.inf, 1), (0, np.nan)])
def test_a_bad_range(between):
    with pytest.raises(ValueError, match="between"):
        rf.minimize_ruin(kept, between)


def test_it_is_stored_with_its_policy(tmp_path):
    curve = rf.minimize_ruin({"all": kept(1), "most": kept(0.75)})
    curve.save(tmp_path / "best.h5")
    loaded = rf.load(tmp_path / "best.h5")
    assert loaded.policy(U).tolist() == curve.policy(U).tolist() == ["all", "all", "most", "most"]
    assert (loaded(U) == curve(U)).all()
    assert_honest(loaded.fixed, U, 0.75 / 0.925 * np.exp(-U * (1 / 0.75 - 1 / 0.925)))


def test_certain_ruin_under_every_choice():
    curve = rf.minimize_ruin({"a": classical(premium=0.9), "b": classical(premium=1)})
    assert curve(100) == 1
    assert "every choice" in repr(curve)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (classical(debit_interest=0.1), "share one ruin level"),
        (rf.JumpDiffusion(drift=0), "avoids ruin at no cost"),
        (classical(dividend_barrier=3), "no waits, regimes or barrier"),
        (rf.DiscreteTimeModel(premium=2, claims=rf.claims.Exponential(mean=1)), "continuous time"),
    ],
)
def test_choices_that_cannot_be_compared(other, message):
    with pytest.raises(ValueError, match=message):
        rf.minimize_ruin({"one": classical(), "other": other})
