"""Barriers, targets and rewards in the studies, case files, stored files and pictures."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import ruinfd as rf
from ruinfd._command.main import main

FREE = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
HELD = replace(FREE, dividend_barrier=5)
CASE = '[model]\npremium = 1.2\nclaim_rate = 1\nclaims = { law = "Exponential", mean = 1 }\n'
ROOTS = np.roots([1.2, 1.2 - 1.03, -0.03])


def dividends(u, barrier=5):
    weights = (1 + ROOTS) * [1, -1]
    return np.exp(np.multiply.outer(u, ROOTS)) @ weights / (np.exp(barrier * ROOTS) @ (weights * ROOTS))


def reach(u, target=5):
    return (1.2 - np.exp(-u / 6)) / (1.2 - np.exp(-target / 6))


def lifetime(u):
    """Discounted at 0.03, it is (1 − E exp(−0.03·T))/0.03."""
    return (1 - (1 + ROOTS.min()) * np.exp(ROOTS.min() * u)) / 0.03


def paid(dividend_barrier):
    return rf.dividends(replace(FREE, dividend_barrier=dividend_barrier), discount=0.03)


def test_a_sweep_of_dividends():
    table = rf.sweep(paid, {"dividend_barrier": [2, 5]}, u=[0, 1], workers=1)
    np.testing.assert_allclose(table.values, [dividends([0, 1], 2), dividends([0, 1], 5)], rtol=1e-6)
    with pytest.warns(UserWarning, match="capital needs a probability of ruin"):
        rf.sweep(paid, {"dividend_barrier": [2]}, p=0.01, workers=1)


def test_solving_for_an_amount_and_for_a_chance():
    barrier = rf.solve_for(paid, (5, 20), u=1, target=dividends(1, 8))
    assert abs(barrier.value - 8) <= barrier.error < 1e-4
    target = rf.solve_for(lambda x: rf.reach_probability(FREE, target=x), (2, 20), u=1, target=reach(1, 7))
    assert abs(target.value - 7) <= target.error < 1e-4
    with pytest.raises(ValueError, match="give horizon to the solver"):
        rf.solve_for(paid, (5, 20), u=1, target=2, horizon=1)
    with pytest.raises(ValueError, match=r"ruin is certain.*barrier"):
        rf.solve_for(lambda b: replace(FREE, dividend_barrier=b), (5, 20), u=1, target=0.1)


@pytest.mark.parametrize("grid", [{"order": 2}, {"scheme": "finite-difference"}])
@pytest.mark.parametrize(
    ("model", "question", "exact"),
    [
        (HELD, {"question": "dividends", "discount": 0.03}, dividends),
        (FREE, {"target": 5}, reach),
        (FREE, {"reward": lambda u: np.exp(-u), "discount": 0.03}, None),
    ],
)
def test_convergence(model, question, exact, grid):
    cells = [8, 16, 32] if "order" in grid else [512, 1024, 2048]
    study = rf.convergence_study(model, [1, 3.3], cells=cells, exact=exact, **question, **grid)
    assert study.observed_order == pytest.approx(2, abs=0.35)


def test_a_study_in_finite_time_under_a_barrier():
    study = rf.convergence_study(HELD, [1, 3.3], t=2, cells=[4, 8], order=2)
    assert study.errors[1] < study.errors[0] / 2


def test_a_study_at_its_defaults_stays_within_the_barrier():
    study = rf.convergence_study(HELD, 1, question="dividends", discount=0.03, order=6)
    assert study.extrapolated[0] == pytest.approx(dividends(1), rel=1e-9)
    with pytest.raises(ValueError, match="below the dividend_barrier 5"):
        rf.convergence_study(HELD, 6, discount=0.03)


@pytest.mark.parametrize("volatility", [0, 1])
@pytest.mark.parametrize("grid", [rf.Grid(cells=4, order=6), rf.Grid(scheme="finite-difference", cells=50)])
def test_the_discrete_system_makes_ruin_certain_under_a_barrier(grid, volatility):
    parts = rf.discretize(replace(HELD, volatility=volatility), grid)
    matrix = parts.local.toarray() + parts.jump @ np.eye(parts.nodes.size)
    np.testing.assert_allclose(np.linalg.solve(matrix, -parts.source), 1, atol=1e-7)
    assert parts.weights.sum() == pytest.approx(5)


def test_the_discrete_system_reflects():
    """E exp(−0.03·T) is a sum of two exponentials, with a slope of 0 at the barrier."""
    parts = rf.discretize(HELD, rf.Grid(cells=4, order=6))
    unit = np.eye(parts.nodes.size)
    transform = np.linalg.solve(0.03 * unit - parts.local.toarray() - parts.jump @ unit, parts.source)
    weights = np.linalg.solve([1 / (1 + ROOTS), ROOTS * np.exp(5 * ROOTS)], [1, 0])
    np.testing.assert_allclose(transform, np.exp(np.outer(parts.nodes, ROOTS)) @ weights, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "kind", "exact"),
    [
        ('dividend_barrier = 5\n[solve]\nquestion = "dividends"\ndiscount = 0.03', "amount", dividends),
        ("[solve]\ntarget = 5", "chance", reach),
        ('[solve]\nreward = "u >= 0"\ndiscount = 0.03', "amount", lifetime),
    ],
)
def test_cases_are_printed_and_stored_as_what_they_are(text, kind, exact, tmp_path, capsys):
    case, stored = tmp_path / "case.toml", str(tmp_path / "result.h5")
    case.write_text(CASE + text)
    assert main(["solve", str(case), "-o", stored]) == main(["show", stored]) == 0
    assert "capital" not in capsys.readouterr().out
    curve = rf.load(stored)
    assert (curve.info.kind, curve(-1)) == (kind, 0)
    assert curve(2) == pytest.approx(exact(2), rel=1e-6)
    if exact is dividends:
        assert curve(7) == pytest.approx(dividends(5) + 2, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('question = "dividend"', "unknown question"),
        ('question = "dividends"', "needs a discount"),
        ('question = "dividends"\ndiscount = 0.1', "needs a model with a dividend_barrier"),
        ("question = 'dividends'\ntarget = 5", "takes no target"),
        ("question = 'reach_probability'\ntarget = 5\nreward = 1", "takes no reward"),
        ("target = 5\n[report]\np = 0.01", "asks for a capital"),
    ],
)
def test_cases_that_do_not_fit_their_question(text, words, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(f"{CASE}[solve]\n{text}")
    assert main(["solve", str(tmp_path / "case.toml")]) == 1
    assert words in capsys.readouterr().err


def test_pictures_show_the_end_and_a_sensible_range():
    for curve, label in (paid(5), "dividend barrier 5"), (rf.reach_probability(FREE, target=5), "target 5"):
        ax = curve.plot(Figure().subplots())
        assert [text.get_text() for text in ax.texts] == [label]
        assert 5 < ax.lines[0].get_xdata().max() < 10
    for reward in 1, lambda u: u:
        ax = rf.expected_reward(FREE, reward=reward, discount=0.03).plot(Figure().subplots())
        assert 10 < ax.lines[0].get_xdata().max() < 200
