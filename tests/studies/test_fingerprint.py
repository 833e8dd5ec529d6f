import importlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import classical

import ruinfd as rf
from ruinfd import claims
from ruinfd._studies.sweep import libraries, workers
from ruinfd._studies.sweep.fingerprint import fingerprint


def subclassed(shape):
    class Losses(stats.rv_continuous):
        def _pdf(self, x):
            return (shape + 1) * (1 + x) ** -(shape + 2)

    return Losses(a=0)()


@pytest.mark.parametrize(
    "make",
    [
        lambda x: claims.Empirical([*range(2000), x]),
        lambda x: claims.Density(lambda y: x * np.exp(-x * y)),
        lambda x: claims.Layer(claims.Mixture([stats.gamma(x), claims.Lomax(shape=3, mean=1)], [0.5, 0.5]), limit=9),
        lambda x: claims.PhaseType(initial=[1], generator=[[-x]]),
        lambda x: stats.make_distribution([stats.lomax, stats.weibull_min][x - 2])(c=3),
        lambda x: 2 * stats.make_distribution([stats.gamma, stats.invgamma][x - 2])(a=3) + 1,
        lambda x: stats.exp(stats.Normal(mu=0, sigma=1 / x)),
        lambda x: stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=0, b=x)]),
        lambda x: stats.rv_histogram(([1, x], [0, 1, 2])),
        subclassed,
        lambda x: stats.Uniform(a=0, b=x),
        lambda x: stats.rv_discrete(values=([1, x + 1], [0.5, 0.5])),
    ],
)
def test_a_fingerprint_follows_a_law_but_not_its_use(make):
    model = classical(claims=make(2), premium=2000)
    before = fingerprint(model)
    rf.ruin_probability(model, rtol=1e-3, atol=1e-6)
    model.claims._draw(3, np.random.default_rng(0))
    assert before.is_complete
    assert before == fingerprint(pickle.loads(workers._packed(model)))
    assert before == fingerprint(model) == fingerprint(classical(claims=make(2), premium=2000))
    assert before != fingerprint(classical(claims=make(3), premium=2000))


PRELUDE = """
import collections, dataclasses, enum, functools, logging, re, threading, types
import numba
import numpy as np
from scipy import interpolate, stats
"""
# Each defines a function f that depends on the number put in place of $.
SOURCES = [
    "f = lambda u: u + $",
    "def f(u):\n return f.rate\nf.rate = $",
    "f = functools.wraps(np.mean)(lambda u: $)",
    "f = functools.cache(lambda u: $)",
    "f = np.vectorize(lambda u: $)",
    "f = numba.njit(lambda u: $)",
    "f = interpolate.CubicSpline([0, 1, 2], [0, 1, $])",
    "data = np.ma.masked_equal([1, 2, 3], $)\nf = lambda u: data.mean()",
    "data = types.MappingProxyType({'a': $})\nf = lambda u: data['a']",
    "data = {'a': $}.values()\nf = lambda u: sum(data)",
    "data = collections.defaultdict(lambda: $)\nf = lambda u: data.default_factory()",
    "data = {'a', 'b', 'c', '$'}, re.compile('$'), threading.Lock(), logging.getLogger('x')\nf = lambda u: len(data)",
    "class E(enum.Enum):\n A = $\nf = lambda u: E.A.value",
    "m = types.ModuleType('m'); m.n = types.ModuleType('n'); m.n.rate = $\ng = lambda x: x.n.rate\nf = lambda u: g(m)",
    "m = types.ModuleType('m'); m.rate1 = $\nf = lambda u: getattr(m, f'rate{u}')",
    "class F:\n k: int = $\n c = functools.cached_property(lambda s: s.k)\n def f(s, u): return s.c\nf = F().f",
    "class F:\n @functools.cached_property\n def c(s): return $\n def f(s, u): return s.c\nf = F().f",
    "@dataclasses.dataclass\nclass F:\n a: int = 1\n def __call__(s, u): return s.x_cache\nf = F(); f.x_cache = $",
    "class L(stats.rv_continuous):\n def _cdf(s, x): return x**$\nf = L(a=0, b=1)().cdf",
    "f = stats.truncate(stats.make_distribution(stats.lomax)(c=$), 0, 9).cdf",
]


def made(source, number):
    scope = {"__name__": "script"}
    exec(PRELUDE + source.replace("$", str(number)), scope)
    return scope["f"]


@pytest.mark.parametrize("source", SOURCES, ids=range(len(SOURCES)))
def test_a_fingerprint_follows_code_and_data_but_not_their_use(source):
    function = made(source, 2)
    before = fingerprint(function)
    function(1)
    assert before.is_complete
    assert before == fingerprint(function) == fingerprint(made(f"# lines have moved\n{source}", 2))
    assert before != fingerprint(made(source, 3))


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprints():
    script = "from test_fingerprint import *; print(*(fingerprint(made(source, 2)).digest for source in SOURCES))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [fingerprint(made(source, 2)).digest for source in SOURCES]


@pytest.mark.parametrize("is_installed", [False, True])
def test_a_module_that_a_function_imports_counts(is_installed, tmp_path, monkeypatch):
    def model():
        import pricing_basis

        return pricing_basis.RATE

    found = []
    for version, rate in enumerate([1, 1, 2]):
        folder = tmp_path / str(version)
        (folder / "pricing_basis-1.dist-info").mkdir(parents=True)
        (folder / "pricing_basis.py").write_text(f"RATE = {rate}")
        listed = "pricing_basis.py" if is_installed else "__editable__.pricing_basis-1.pth"
        (folder / "pricing_basis-1.dist-info" / "RECORD").write_text(f"{listed},sha256={rate * is_installed},8")
        monkeypatch.syspath_prepend(folder)
        importlib.invalidate_caches()
        found.append(fingerprint(model))
        assert libraries.is_library("pricing_basis") == is_installed
        del sys.modules["pricing_basis"]
    assert found[0] == found[1] != found[2]
