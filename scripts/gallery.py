"""Four questions about one synthetic portfolio, in one picture."""

import argparse

from matplotlib import pyplot

import ruinfd as rf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", default="gallery.png")
arguments = parser.parse_args()

LEVEL = 0.005
loss = rf.claims.Lognormal(mean=3000, cv=2)
model = rf.RiskModel(claim_rate=200, claims=loss, loading=0.1)
figure, ((year, years), (cover, cycle)) = pyplot.subplots(2, 2, figsize=(12, 8), layout="constrained")

rf.ruin_probability(model, horizon=1).plot(year, capital=[0.05, LEVEL], log=True, upper=500_000)
year.set_title("How much capital does one year need?")

rf.ruin_surface(model, horizon=10, rtol=1e-3, atol=1e-6).plot(years)
years.set(title="How does the risk grow with time?", xlabel="time t, in years")

for label, limit in {"retention 10,000": 10_000, "retention 30,000": 30_000, "no cover": None}.items():
    kept = loss if limit is None else rf.claims.Layer(loss, limit=limit)
    premium = 200 * (1.1 * loss.mean() - 1.2 * (loss.mean() - kept.mean()))
    psi = rf.ruin_probability(rf.RiskModel(claim_rate=200, claims=kept, premium=premium))
    psi.plot(cover, capital=LEVEL, log=True, upper=600_000, label=label)
cover.set(title="What does reinsurance at a loading of 20% save?", xlim=(0, 650_000), ylim=(1e-3, 1))
cover.legend(loc="upper right", fontsize="small")

markets = {
    name: rf.RiskModel(claim_rate=200, claims=loss, loading=loading)
    for name, loading in {"a hard market": 0.25, "a soft market": -0.02}.items()
}
switching = rf.RegimeSwitching(regimes=markets, rates=[[-0.3, 0.3], [0.3, -0.3]])
rf.ruin_probability(switching).plot(cycle, capital=LEVEL, log=True, upper=1_200_000)
cycle.set_title("What if premiums move in a cycle?")

figure.savefig(arguments.plot, dpi=100)
