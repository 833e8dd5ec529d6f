"""A result says so if a user's function could not be watched, and only then."""

import functools
import math
import subprocess
import sys
import warnings

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special
from support import assert_honest, classical

import ruinfd as rf
from ruinfd._base.branches import branch_points
from ruinfd._base.unwatched import gathering

CLAIMS = rf.claims.Exponential(mean=1)


def by_parts(x):
    out = np.zeros_like(x)
    out[x > 2] = 3 * x[x > 2]
    return out


def within_a_selection(x):
    out = np.zeros_like(x)
    out[x > 2] = np.maximum(x[x > 2], 3)
    return out


WATCHED = {
    "constant": lambda x: 1.0,
    "full": lambda x: np.full(x.shape, 2.0) + np.ones_like(x),
    "smooth": lambda x: np.exp(-x) + special.ndtr(x) + np.polyval([1, 2], x),
    "builtins": lambda x: max(x - 2, 0) + min(int(x), 3) + float(x > 1) + math.floor(min(x, 2)) + round(x / 5),
    "choices": lambda x: np.clip(x, 1, 2) + x.clip(max=3) + np.select([x < 1, x < 2], [x, 2 * x]),
    "pieces": lambda x: np.piecewise(x, [x < 1], [0, lambda y: np.minimum(y, 2)]),
    "table": lambda x: np.array([1.0, 2.0])[np.minimum(x, 1).astype(int)],
    "layers": lambda x: np.maximum(x[:, None] - [1, 2], 0).sum(axis=1) + np.less.outer([1, 2], x).sum(axis=0),
    "parts": by_parts,
}
UNWATCHED = {
    "float": lambda x: float(x) > 1,
    "math": lambda x: math.exp(-x),
    "one term": lambda x: x + (np.asarray(x) > 1e9),
    "one branch": lambda x: x if x < 2 else math.sqrt(x),
    "items": lambda x: np.array([each > 1 for each in x.tolist()]),
    "selection": within_a_selection,
    "method": lambda x: np.array([1.0, 2.0]).searchsorted(x),
    "pandas": lambda x: pd.Series(x).clip(1, 2).to_numpy(),
    "spline": interpolate.PchipInterpolator([0, 1, 2], [0, 1, 3]),
    "vectorize": np.vectorize(lambda x: x > 1),
    "ufunc": np.frompyfunc(lambda x: x > 1, 1, 1),
    "cache": functools.cache(lambda x: x > 1),
    "jit": numba.njit(lambda x: x > 1),
}


@pytest.mark.parametrize("name", [*WATCHED, *UNWATCHED])
def test_a_loss_of_sight_is_known(name):
    with gathering() as remarks:
        branch_points((WATCHED | UNWATCHED)[name], lambda _, x: (x,), 1, np.geomspace(1e-3, 10, 20))
    assert len(remarks) == (name in UNWATCHED)


def hidden(x):
    return 1.2 + 0.1 * np.tanh(np.asarray(x))


def in_sight(x):
    return 1.2 + 0.1 * np.tanh(x)


def surplus(**options):
    return rf.JumpDiffusion(**{"drift": 1.3, "claim_rate": 1, "claims": CLAIMS} | options)


QUESTIONS = {
    "drift": lambda f, at: rf.ruin_probability(surplus(drift=f, breakpoints=at)),
    "variance": lambda f, at: rf.ruin_probability(surplus(variance=f, breakpoints=at), grid=rf.Grid()),
    "reward": lambda f, at: rf.expected_reward(classical(), reward=f, discount=0.1, breakpoints=at),
    "penalty": lambda f, at: rf.gerber_shiu(classical(), penalty=lambda deficit: f(deficit), breakpoints=at),
    "premium": lambda f, at: rf.ruin_surface(
        rf.RiskModel(premium=f, claim_rate=1, claims=CLAIMS, time_breakpoints=at), 1, rtol=1e-2, atol=1e-3
    ),
    "claim_rate": lambda f, at: rf.ruin_probability(surplus(claim_rate=f, time_breakpoints=at), horizon=1),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_note_names_the_function_and_the_remedy(name, tmp_path):
    result = QUESTIONS[name](hidden, ())
    result.save(tmp_path / "result.h5")
    remedy = "time_breakpoints" if name in ("premium", "claim_rate") else "breakpoints"
    for text in (result.info.note, repr(result), result._repr_html_(), repr(rf.load(tmp_path / "result.h5"))):
        assert text.count(f"{name} could not be watched") == 1
        assert f"as {remedy}" in text
    assert "watched" not in QUESTIONS[name](in_sight, ()).info.note
    assert "watched" not in QUESTIONS[name](hidden, [0]).info.note


def test_studies_carry_the_note():
    model = surplus(drift=hidden)
    assert "breakpoints" in rf.convergence_study(model, u=1, cells=[10, 15, 25], order=2).note
    assert "breakpoints" in repr(rf.minimize_ruin({"a": surplus(drift=1.1), "b": model}))


ESTIMATES = {
    "at_ruin": lambda f: rf.at_ruin.mean_time(surplus(drift=f), 1),
    "sensitivity": lambda f: rf.sensitivity(surplus(drift=f), "claim_rate", u=1),
    "solve_for": lambda f: rf.solve_for(lambda r: surplus(drift=f, claim_rate=r), between=(0.1, 1), u=1, target=0.3),
    "sweep": lambda f: rf.sweep(surplus(drift=f), {"claim_rate": [1]}, u=1),
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_a_result_without_a_note_warns_once(name):
    with warnings.catch_warnings(record=True, action="always") as heard:
        ESTIMATES[name](in_sight)
        assert not heard
        ESTIMATES[name](hidden)
    assert [("breakpoints" in str(each.message), each.filename) for each in heard] == [(True, __file__)]


def test_the_formulas_of_a_case_file_are_watched(tmp_path):
    case = tmp_path / "case.toml"
    claims = 'claim_rate = 1\nclaims = { law = "Exponential", mean = 1 }'
    case.write_text(f'[model]\ndrift = "1.2 + clip(u, 1, 2) * (u < 5) + where(u > 7, exp(-u), 0)"\n{claims}\n')
    run = subprocess.run([sys.executable, "-m", "ruinfd", "solve", case], capture_output=True, text=True, check=True)
    assert "watched" not in run.stdout + run.stderr


def opaque_band(low, high):
    """Its ends are neither compared in sight nor written anywhere."""
    ends = np.array([low, high]).tobytes()
    return lambda x: 1.0 * (np.frombuffer(ends).searchsorted(x) == 1)


@pytest.mark.parametrize("ends", [(5.3, 5.31), (0.77, 0.7705)])
def test_a_band_that_first_shows_in_an_integral_is_searched_for(ends):
    band = opaque_band(*ends)
    curve = rf.gerber_shiu(classical(), penalty=lambda deficit: band(deficit))
    assert_honest(curve, 0.0, (math.exp(-ends[0]) - math.exp(-ends[1])) / 1.2, known_to=1e-15)


def test_a_slanting_band_is_refused():
    band = opaque_band(2.3, 2.31)
    with pytest.raises(rf.ConvergenceError, match="narrow band near"):
        rf.gerber_shiu(classical(), penalty=lambda before, deficit: band(deficit - before / 2))


def test_a_wedge_is_no_band():
    curve = rf.gerber_shiu(classical(), penalty=lambda before, deficit: abs(deficit - 3) < before - 1)
    # From u = 0 the pair has the density exp(−before − deficit)/premium, and before > 1 + |deficit − 3| here.
    assert_honest(curve, 0.0, math.exp(-4) * 3.5 / 1.2, known_to=1e-15)
