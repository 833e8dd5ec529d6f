"""`ruinfd capital` from a synthetic file to JSON and a report, and the same words in case files."""

import json
import math
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from ruinfd._command.main import main

SIZES = np.round(1e6 + np.random.default_rng(3).exponential(5e5, 40))
MEAN, BUSINESS = SIZES.mean(), "claims.csv --dates Year --loading 20% --horizon 1 -p 1%"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("claims.csv").write_text("Year,Loss\n" + "".join(f"{2020 + i % 4},{x}\n" for i, x in enumerate(SIZES)))
    Path("events.csv").write_text("Loss,Rate\n1,0.75\n1.0,0.25\n")

    def run(options, command="capital"):
        try:
            status = main([command, *shlex.split(options)])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def figures(run, options):
    status, out, err = run(f"{options} --json")
    assert status == 0, err
    return json.loads(out, parse_constant=pytest.fail)


def covers(figure, exact):
    return abs(figure["value"] - exact) <= figure["error"] + 1e-13 * abs(exact) <= 1e-4 * abs(exact)


@pytest.mark.parametrize(("flag", "count"), [("", stats.poisson(10)), ("--rate-cv 20%", stats.nbinom(25, 25 / 35))])
def test_the_year_end_of_exponential_claims_under_a_quota_share(run, flag, count):
    found = figures(run, f"{BUSINESS} {flag} --fit exponential --treaty share=40%,loading=30%")
    n = np.arange(1, 200)
    for side, scale, premium in (("gross", MEAN, 12 * MEAN), ("net", 0.6 * MEAN, (12 - 5.2) * MEAN)):
        scale, premium = (x * found["fit"]["parameters"]["mean"] / MEAN for x in (scale, premium))
        # The total of n claims has a gamma law.
        level = optimize.brentq(lambda x: count.pmf(n) @ stats.gamma.sf(x, n) - 0.01, 1, 99, xtol=1e-14)
        tail = (count.pmf(n) * n) @ stats.gamma.sf(level, n + 1) / 0.01
        (row,) = found[side]["levels"]
        assert covers(found[side]["premium"], premium)
        assert covers(row["var"], level * scale - premium)
        assert covers(row["tvar"], tail * scale - premium)
        assert row["capital"]["value"] > row["var"]["value"]
    assert found["fit"]["parameters"]["mean"] == pytest.approx(MEAN)


@pytest.mark.filterwarnings("ignore:the survival function")
@pytest.mark.parametrize("rate", [0.5, 10])
def test_the_year_end_of_a_sample_net_of_a_layer(run, rate):
    sizes = np.round(SIZES / 100)
    Path("claims.csv").write_text("Loss\n" + "".join(f"{x}\n" for x in sizes))
    treaty = "--treaty retention=15000,cover=5000,loading=0.3"
    net = figures(run, f"claims.csv --claim-rate {rate} --loading 0.2 --horizon 0.5 -p 1% {treaty}")["net"]
    # The total's law on the whole numbers, by one transform.
    kept, x = (sizes - np.clip(sizes - 15000, 0, 5000)).astype(int), np.arange(2**20)
    law = np.fft.irfft(np.exp(rate / 2 * (np.fft.rfft(np.bincount(kept, minlength=x.size) / kept.size) - 1)))
    var, income = law.cumsum().searchsorted(0.99), net["premium"]["value"] / 2
    tvar = var + np.maximum(x - var, 0) @ law / 0.01
    for key, exact in (("var", var), ("tvar", tvar)):
        found = net["levels"][0][key]
        assert abs(found["value"] + income - exact) <= found["error"] + 1e-9 * exact  # the transform's own rounding


def test_a_truncated_fit_under_a_limit(run):
    found = figures(run, f"{BUSINESS} --fit Exponential --truncation 1e6 --limit 9e6")
    excess = MEAN - 1e6
    assert found["gross"]["expected_claims"]["value"] == pytest.approx(1e7 - 10 * excess * math.expm1(-8e6 / excess))


def test_a_table_of_events_needs_no_claim_rate(run):
    # Every claim is 1 and the premium is 2, so ψ(u) = 1 − exp(u/2)/2 up to u = 1.
    (row,) = figures(run, "events.csv --rates Rate --premium 2 -p 0.25")["gross"]["levels"]
    assert covers(row["capital"], 2 * math.log(1.5))


def test_infinity_is_valid_json_and_is_reported(run):
    (row,) = figures(run, "events.csv --rates Rate --premium 0.5 -p 0.25 --report r.html")["gross"]["levels"]
    assert row["capital"]["value"] == "Infinity"
    assert "no capital is enough" in Path("r.html").read_text(encoding="utf-8")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_report_stands_alone_and_text_stays_text(run):
    Path("claims.csv").write_text(Path("claims.csv").read_text().replace("Loss", "<i>Loss</i>") + "2021,\n")
    flags = "--tail 1.2e6 --treaty retention=2e6,loading=30% --interval 50% --resamples 4 --workers 1"
    found = figures(run, f"{BUSINESS} {flags} --title '<script>$x^$' --unit '<b>&amp;' --report r.html")
    page = Page(Path("r.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "b", "i", "link"}
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * 5
    for words in ("<script>$x^$", "<b>&amp;", "empty cell in column <i>Loss</i>", "unlimited xs 2,000,000"):
        assert words in page.text
    for side in ("gross", "net"):
        (row,) = found[side]["levels"]
        assert row["interval"]["low"]["value"] < row["interval"]["high"]["value"]
        assert f"{row['capital']['value'] / 1e6:.1f}"[:-1] in page.text
    assert found["interval"]["draws_claim_rate"]


def test_counts_that_vary_too_much_are_pointed_out(run):
    years = np.repeat([2019, 2020, 2021, 2022, 2023], [2, 3, 30, 3, 2])
    Path("claims.csv").write_text("Year,Loss\n" + "".join(f"{y},{x}\n" for y, x in zip(years, SIZES, strict=True)))
    assert "--rate-cv 127% matches" in run(f"{BUSINESS} --fit Exponential")[2]  # √(243 − 12)/12


def test_a_case_file_has_the_same_words(run):
    Path("case.toml").write_text(
        '[model]\nloading = 0.2\nclaims = { law = "fit", family = "Gamma", sample = { path = "claims.csv", '
        'dates = "Year" } }\n[[reinsure]]\nretention = 2e6\nloading = "30%"\n[[reinsure]]\nshare = 0.5\nloading = 0.1\n'
        "[solve]\nhorizon = 1\nearliest = 1\n[report]\np = [0.01]"
    )
    status, expected, _ = run("case.toml", "solve")
    treaties = "--treaty retention=2e6,loading=30% --treaty share=0.5,loading=0.1"
    assert status == 0
    assert run(f"{BUSINESS} --fit Gamma {treaties}")[1].startswith(expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--treaty retention=2e6", "loading"),
        ("--treaty retension=2e6,loading=0.1", "retention"),
        ("--treaty retention=2,000,000,loading=0.1", "3e6"),
        ("--treaty share=1,loading=0.5", "more than the premium"),
        ("--treaty share=0.5,loading=0.1 --retention 2e6", "either"),
        ("--fit Lognorml", "lognormal"),
        ("--truncation 2e6", "below --truncation"),
        ("--interval 90", "--interval"),
        ("--report r.pdf", ".html"),
        ("--json claims.csv", "already an input"),
    ],
)
def test_bad_flags_are_named(run, options, cause):
    status, out, err = run(f"{BUSINESS} {options}")
    assert status
    assert not out
    assert cause in err
