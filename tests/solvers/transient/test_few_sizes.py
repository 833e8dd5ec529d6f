"""Claims of a few sizes, whose kinks do not fade."""

import numpy as np
import pytest
from seal import ACCURACY, seal
from support import assert_honest, log_uniform

import ruinfd as rf
from ruinfd._numerics.lattices import common_step

THREE_DIGITS = {"rtol": 1e-3, "atol": 1e-7}


def book(seed):
    random = np.random.default_rng(seed)
    sizes = random.choice(np.arange(1, 7), random.integers(1, 4), replace=False)
    chances, step, rate = (
        random.dirichlet(np.full(sizes.size, 3)),
        log_uniform(random, 1e-3, 1e4),
        log_uniform(random, 0.5, 60),
    )
    rates = {"claim_rate": rate, "premium": random.uniform(0.3, 1.5) * rate * step * (sizes @ chances)}
    model = rf.RiskModel(claims=rf.claims.Discrete(sizes * step, chances), **rates)
    u = step * np.append([0, 1], random.uniform(0, 4 * sizes.max() * np.sqrt(rate), 10))
    return model, u, {**rates, "step": step, "masses": np.bincount(sizes, chances)}


@pytest.mark.parametrize("seed", range(12))
def test_a_lattice_meets_the_default_at_one_horizon(seed):
    model, u, lattice = book(seed)
    assert_honest(rf.ruin_probability(model, horizon=1), u, seal(u, 1, **lattice), known_to=ACCURACY)


def test_moving_nodes_keep_three_digits_in_the_tail(tmp_path):
    model, u = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Discrete([1], [1])), np.linspace(0, 9, 37)
    rf.ruin_surface(model, 2.2, earliest=1, **THREE_DIGITS).save(tmp_path / "nodes.h5")
    surface = rf.load(tmp_path / "nodes.h5")
    assert "nodes that move" in surface.info.method
    for t in (1, 1.7, 2.2):
        exact = seal(u, t, premium=1.25, claim_rate=1, step=1, masses=[0, 1])
        assert_honest(surface, (u, t), exact, **THREE_DIGITS, known_to=ACCURACY)


def test_a_mesh_reports_the_ripple_that_it_cannot_see():
    masses = np.array([0, 3, 3, 2, 2, 1, 1, 1, 1, 2]) / 16
    model = rf.RiskModel(premium=480, claim_rate=100, claims=rf.claims.Discrete(np.arange(1, 10), masses[1:]))
    surface, u = rf.ruin_surface(model, 1, earliest=0.9), np.add.outer([30, 150], np.arange(4) / 4).ravel()
    assert "loosened" in repr(surface)
    exact = seal(u, 1, premium=480, claim_rate=100, step=1, masses=masses)
    assert_honest(surface, (u, 1), exact, rtol=surface.info.rtol, atol=surface.info.atol)


@pytest.mark.parametrize(
    ("places", "step"), [([0, 0.3, 0.5], 0.1), ([1.37, 2.91, 1e4], 0.01), ([6e5, 1e6], 2e5), ([1, np.pi], 0)]
)
def test_the_common_step(places, step):
    assert common_step(np.array(places)) == pytest.approx(step, rel=1e-14)
