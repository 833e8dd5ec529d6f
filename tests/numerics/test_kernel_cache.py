import importlib
import os
import subprocess
import sys

import numba
import pytest

FILES = {
    "__init__.py": "",
    "deep/__init__.py": "",
    "deep/constants.py": "FACTOR = 3\n",
    "deep/helpers.py": """
from ruinfd._numerics.compiled import inline, kernel
from .constants import FACTOR

@inline
def scaled(x):
    return FACTOR * x

@kernel
def shifted(x):
    return scaled(x) + 1
""",
    "top.py": """
from ruinfd._numerics.compiled import kernel
from .deep import helpers

@kernel
def line(x):
    return helpers.shifted(x)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A package with the kernel 3x + 1, spread over three files. Its cache is the folder `cache` beside it."""
    for name, text in FILES.items():
        (tmp_path / "toy" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.core.config.reload_config()
    yield tmp_path / "toy"
    monkeypatch.undo()
    numba.core.config.reload_config()


def call_afresh(x=2.0):
    """The kernel's value after a new import, and whether it came from the cache."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    line = importlib.import_module("toy.top").line
    return line(x), bool(line.stats.cache_hits)


def cached(package):
    return sorted(path for path in (package.parent / "cache").rglob("*") if path.is_file())


def python(program, folder=None, **environment):
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run


DAMAGE = {
    "emptied": lambda whole: b"",
    "truncated": lambda whole: whole[: len(whole) // 2],
    "garbage": lambda whole: whole[::-1],
    "one bit": lambda whole: whole[:400] + bytes([whole[400] ^ 1]) + whole[401:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_costs_one_compilation(package, damage):
    assert call_afresh() == (7, False)
    for path in cached(package):
        path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert call_afresh() == (7, False)
    assert call_afresh() == (7, True)


def test_the_code_of_another_signature_is_not_run(package):
    call_afresh(2), call_afresh(0.5)
    first, second = (path for path in cached(package) if path.name.startswith("line"))
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert call_afresh(0.5) == (2.5, False)


def test_a_file_that_cannot_be_read_or_replaced_costs_a_compilation(package):
    call_afresh()
    for path in cached(package):
        path.unlink()
        path.mkdir()
    assert call_afresh() == (7, False)
    assert cached(package) == []


@pytest.mark.parametrize(
    ("name", "old", "new", "value"),
    [("constants", "3", "5", 11), ("helpers", "FACTOR * x", "FACTOR + x", 6), ("helpers", "+ 1", "+ 2", 8)],
)
def test_a_change_in_another_file_is_noticed(package, name, old, new, value):
    call_afresh()
    files, source = cached(package), package / "deep" / f"{name}.py"
    source.write_text(source.read_text().replace(old, new))
    assert call_afresh() == (value, False)
    assert cached(package) == files


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_full_disk_costs_a_compilation_and_the_notice_comes_once(package):
    program = "from toy.top import line; assert line(2.0) == 7"
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); "
    assert python(limit + program, package.parent).stderr.count("ruinfd: compiling") == 1
    assert cached(package) == []
    assert python(program, package.parent).stderr.count("ruinfd: compiling") == 1
    assert python(program, package.parent).stderr == ""


def test_the_users_own_functions_compile_as_without_ruinfd(capsys):
    space = {}
    exec("def double(x): return 2 * x", space)  # Such a function has no module.
    assert numba.njit(space["double"])(2) == 4
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_a_second_process_compiles_nothing():
    program = """
import ruinfd as rf
model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
rf.ruin_probability(model), rf.ruin_surface(model, 2), rf.simulate(model, 1, 2, paths=100, seed=1)
"""
    python(program, PYTHONHASHSEED="1")
    assert python(program, PYTHONHASHSEED="2").stderr == ""


SIMULATIONS = """
import numpy as np, ruinfd as rf
claims = rf.claims.Exponential(mean=1)
for model in [
    rf.RiskModel(premium=1.2, claim_rate=1, claims=claims),
    rf.RiskModel(premium=1, volatility=1),
    rf.JumpDiffusion(drift=lambda u: 1 + u / 9, variance=lambda u: 1 + u, claim_rate=1, claims=claims),
    rf.JumpDiffusion(drift=lambda u: np.clip(1e4 * (3 - u), 0, 1.2), claim_rate=1, claims=claims),
    rf.JumpDiffusion(drift=lambda u: 1.2 + 1e4 * np.clip(u - 3, 0, 1), claim_rate=1, claims=claims),
    rf.DiscreteTimeModel(premium=1.2, claims=claims, interest=0.1),
]:
    print(np.isfinite(rf.simulate(model, 1, 2, paths=100, seed=1).ruin_times).sum())
"""


@pytest.mark.slow
def test_simulations_run_as_python_and_ruin_the_same_paths():
    interpreted = python(SIMULATIONS, NUMBA_DISABLE_JIT="1")
    assert (interpreted.stdout, interpreted.stderr) == (python(SIMULATIONS).stdout, "")
