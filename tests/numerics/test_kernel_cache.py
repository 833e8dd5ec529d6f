import importlib
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest
from numba.core import event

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
    source = package / "deep" / f"{name}.py"
    source.write_text(source.read_text().replace(old, new))
    assert call_afresh() == (value, False)
    source.write_text(FILES[f"deep/{name}.py"])  # as in another installation, which shares the cache
    assert call_afresh() == (7, True)


@pytest.mark.parametrize("call", ["first(Pair(a=1.0, b=2.0))", "made(1.0)"])
def test_the_order_of_a_named_tuples_fields_is_noticed(package, call):
    for fields in ("a b", "b a"):
        (package / "top.py").write_text(f"""
from collections import namedtuple
from ruinfd._numerics.compiled import kernel
Pair = namedtuple("Pair", "{fields}")
first = kernel(lambda pair: pair.a)
made = kernel(lambda x: Pair(x, 2 * x).a)
value = {call}
""")
        value = python("from toy.top import value; print(value)", package.parent).stdout
        assert float(value) == (2 if (call, fields) == ("made(1.0)", "b a") else 1)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other folders")
@pytest.mark.parametrize(("xdg", "folder"), [("", "home/.cache/ruinfd"), ("xdg", "xdg/ruinfd")])
def test_kernels_go_to_the_users_cache_and_nothing_to_the_package(package, monkeypatch, xdg, folder):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("HOME", str(package.parent / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", xdg and str(package.parent / xdg))
    numba.core.config.reload_config()
    before = set(package.rglob("*"))
    assert [call_afresh(), call_afresh()] == [(7, False), (7, True)]
    assert set(package.rglob("*")) == before
    assert len(list((package.parent / folder).rglob("*.nbc"))) == 2


def test_a_folder_that_cannot_be_made_costs_a_compilation_each_time(package):
    (package.parent / "cache").touch()
    assert [call_afresh(), call_afresh()] == [(7, False), (7, False)]


@pytest.mark.parametrize("handler", [signal.default_int_handler, signal.SIG_IGN])
def test_ctrl_c_waits_until_the_kernel_is_compiled(package, capsys, handler):
    class CtrlC(event.Listener):
        def on_start(self, _):
            signal.raise_signal(signal.SIGINT)

        on_end = on_start

    previous, is_raised = signal.signal(signal.SIGINT, handler), False
    try:
        with event.install_listener("numba:compile", CtrlC()):
            call_afresh()
    except KeyboardInterrupt:
        is_raised = True
    finally:
        assert signal.signal(signal.SIGINT, previous) is handler
    assert is_raised == capsys.readouterr().err.count("stopping") == callable(handler)
    assert call_afresh() == (7, True)


def test_a_kernel_compiles_in_another_thread(package):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(call_afresh).result() == (7, False)


def test_a_numba_without_the_private_names_costs_a_compilation(package):
    program = """
import numba
from numba.core import caching, cpu, runtime
numba.njit(lambda: 0)()  # Numba's own modules take what they need.
del runtime.rtsys, caching.NullCache, caching.FunctionCache, cpu.CPUTargetOptions
from ruinfd._numerics.compiled import kernel_in_place
from toy.top import line
print(line(2.0), kernel_in_place(lambda x: x + 1)(1))
"""
    call_afresh()
    assert python(program, package.parent).stdout == "7.0 2\n"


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
