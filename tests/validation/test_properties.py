"""Extreme random models: each ends in an honest result or in a clear error."""

import numpy as np
import pytest
from support import FAMILIES, random_model

import ruinfd as rf

# The only models that may end in a ConvergenceError: 12 of the 78. Any other that does is a failure.
MAY_FAIL = {13, 35, 36, 46, 52, 54, 55, 60, 61, 62, 64, 66}


def solved(model, seed, **tolerance):
    try:
        return rf.ruin_probability(model, **tolerance)
    except rf.ConvergenceError as fault:
        assert seed in MAY_FAIL and "because" in str(fault)
        return fault.result


@pytest.mark.parametrize("seed", range(6 * len(FAMILIES)))
def test_the_error_covers_a_finer_solve_in_other_units(seed):
    model = random_model(seed, loadings=(1e-7, 10), noise=(1e-6, 1e4), rates=(1e-2, 1e6))
    time, mean = 3.1, model.claims.mean()

    def rescaled(value, factor):
        return None if value is None else value * factor

    asset = model.investment
    other = rf.RiskModel(
        loading=model.loading,
        claim_rate=model.claim_rate * time,
        claims=rf.claims.Layer(model.claims, share=0.61),
        volatility=model.volatility * 0.61 * time**0.5,
        interest=model.interest * time,
        debit_interest=rescaled(model.debit_interest, time),
        investment=asset
        and rf.RiskyAsset(
            drift=asset.drift * time, volatility=asset.volatility * time**0.5, correlation=asset.correlation
        ),
    )
    curve, finer = solved(model, seed), solved(other, seed, rtol=1e-7, atol=1e-11)
    u = np.concatenate((model.ruin_level * np.linspace(0.999, 0, 50), mean * np.geomspace(1e-9, 1e15, 400)))
    value, error = curve(u), curve.error(u)
    assert np.all((value >= 0) & (value <= 1) & np.isfinite(error))
    assert np.all(np.diff(value) <= error[1:] + error[:-1] + 1e-15)
    assert np.all(np.abs(value - finer(0.61 * u)) <= error + finer.error(0.61 * u) + 1e-14)
    if not (model.volatility or model.interest or model.debit_interest or asset):
        assert abs(curve(0) - 1 / (1 + model.loading)) <= curve.error(0) + 1e-15
