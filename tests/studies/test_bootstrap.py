from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import ruinfd as rf
from ruinfd import claims
from ruinfd._command.main import main
from ruinfd._models.resampling import resampled
from ruinfd.claims._resampling import Resampler

PAIR = claims.Empirical([1, 3])  # Its resamples have the mean 1, 2 or 3, and ψ(0) is expected claims over premium.


def risk(law=PAIR, **more):
    return rf.RiskModel(claim_rate=1, claims=law, **(more or {"premium": 5}))


@pytest.mark.parametrize(
    "model",
    [
        risk(),
        risk(loading=1.5),
        risk(claims.Layer(PAIR, share=2), premium=10),
        risk(claims.Mixture([PAIR, claims.Empirical([3, 1])], [0.5, 0.5])),
        risk(claims.Compound(count=claims.Discrete([2], [1]), size=PAIR), premium=10),
        rf.RegimeSwitching(regimes={"a": risk(), "b": risk(loading=1.5)}, rates=[[-1, 1], [1, -1]]),
    ],
)
def test_a_sample_is_drawn_once_at_a_fixed_premium(model):
    result = rf.bootstrap(model, u=0, resamples=16, workers=1)
    assert result.value == pytest.approx(0.4)
    assert set(result.draws.round(2)) == {0.2, 0.4, 0.6}


def test_every_place_gets_the_same_resample():
    sample = claims.Empirical(np.arange(1, 50))
    change = Resampler(np.random.default_rng(0))
    model = resampled(rf.RiskModel(loading=1, waits=sample, claims=sample, gain_rate=1, gains=sample), change)
    assert (
        model.claims
        is model.gains
        is model.waits
        is resampled(rf.DiscreteTimeModel(premium=sample, claims=sample), change).premium
    )
    assert model.claims.mean() != pytest.approx(25)
    assert model.premium == pytest.approx(2)
    dated = resampled(risk(sample, loading=1, inflation=0.1), change)
    assert dated.premium(2.0) == pytest.approx(50 * np.exp(0.2))


def test_a_pareto_tail_is_fitted_again():
    law = claims.ParetoTail(stats.lomax(3).rvs(400, random_state=0), threshold=0.5)
    assert abs(resampled(risk(law), Resampler(np.random.default_rng(0))).claims.shape - law.shape) > 1e-3


def test_certain_ruin_counts_and_is_stored(tmp_path):
    result = rf.bootstrap(risk(premium=2.5), p=0.01, resamples=20, workers=1)
    means = rf.bootstrap(risk(), u=0, resamples=20, workers=1).draws * 5
    assert np.array_equal(np.isinf(result.draws), means > 2.5)
    assert result.interval(0.9)[1] == np.inf
    result.save(tmp_path / "b.h5")
    assert np.array_equal(rf.load(tmp_path / "b.h5").draws, result.draws)
    assert repr(rf.load(tmp_path / "b.h5")) == repr(result)
    assert main(["show", str(tmp_path / "b.h5"), "--plot", str(tmp_path / "b.png")]) == 0


def test_the_interval_is_by_rank_and_failures_widen_it():
    stored = rf.load(ROOT / "tests" / "stored" / "2-bootstrap.h5")
    assert stored.value == pytest.approx(0.4)
    draws = np.arange(1, 100) / 100
    assert replace(stored, draws=draws).interval(0.9) == (0.05, 0.95)
    with pytest.warns(UserWarning, match="needs 1999 resamples"):
        assert replace(stored, draws=draws).interval(0.999) == (0, 1)
    draws[50] = np.nan
    assert replace(stored, draws=draws).interval(0.9) == (0.04, 0.96)


def test_a_model_without_a_sample_is_refused():
    with pytest.raises(ValueError, match="no sample"):
        rf.bootstrap(risk(stats.expon()), u=0)


def test_the_command_points_to_the_interval_or_gives_it(tmp_path, capsys):
    text = '[model]\npremium = 2.5\nclaim_rate = 1\nclaims = {law = "Empirical", sample = [1, 3]}\n'
    for more, words in (("", "ParetoTail"), ("[bootstrap]\nresamples = 9\nworkers = 1", "9 resamples")):
        (tmp_path / "case.toml").write_text(text + more)
        assert main(["solve", str(tmp_path / "case.toml")]) == 0
        assert words in capsys.readouterr().out
