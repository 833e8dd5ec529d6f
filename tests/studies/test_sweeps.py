import importlib
import os
import shutil
import signal
import subprocess
import sys
import time
import types
import venv
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats
from support import ROOT, classical

import ruinfd as rf
from ruinfd import claims
from ruinfd._storage import atomic
from ruinfd._studies.sweep import api, workers

U = np.array([0, 5, 20])
PREMIUMS = np.linspace(1.1, 2, 10)


def exponential(premium, u=U):
    return np.exp(-(1 - 1 / premium) * u) / premium


def test_axes_values_and_the_file(tmp_path):
    laws = {"=one": stats.expon(), "half": claims.Exponential(mean=0.5)}
    result = rf.sweep(classical(), {"premium": PREMIUMS, "claims": laws}, u=U, path=tmp_path / "s.h5", workers=1)
    assert np.all(np.abs(result.values[:, 0] - exponential(PREMIUMS[:, None])) <= result.errors[:, 0])
    assert np.all(np.abs(result.values[:, 1] - exponential(2 * PREMIUMS[:, None], 2 * U)) <= result.errors[:, 1])
    np.testing.assert_equal(vars(rf.load(tmp_path / "s.h5")), vars(result))
    with h5py.File(tmp_path / "s.h5") as file:
        assert [axis.label for axis in file["value"].dims] == ["premium", "claims", "u"]
        assert file["claims"].asstr()[()].tolist() == list(laws)


def test_capitals_times_and_other_results():
    capital = rf.sweep(classical(), {"loading": [0.25]}, p=0.01, workers=1)
    assert capital.values == pytest.approx([5 * np.log(80)])
    later = rf.sweep(classical(), {"premium": [2]}, u=U, t=[0, 1e4], workers=1)
    np.testing.assert_allclose(later.values[0].T, [0 * U, exponential(2)], rtol=1e-6)
    deficits = rf.sweep(lambda c: rf.at_ruin.mean_deficit(classical(premium=c), 3), {"c": [1.5, 2]}, workers=1)
    assert deficits.values == pytest.approx([1, 1])


def test_a_failed_point_is_recorded_and_loses_nothing(tmp_path):
    with pytest.warns(UserWarning, match="1 of 3 points failed.*premium must be"):
        rf.sweep(classical(), {"premium": [2, -1, 3]}, u=0, path=tmp_path / "s.h5", workers=1)
    result = rf.load(tmp_path / "s.h5")
    np.testing.assert_allclose(result.values, [1 / 2, np.nan, 1 / 3])
    assert list(result.failures) == [(1,)]
    assert "Failed at premium = -1.0: ValueError" in repr(result)


def test_other_processes_take_lambdas_and_may_die(tmp_path):
    parent, seen = os.getpid(), tmp_path / "seen"

    def model(premium):
        if os.getpid() != parent:
            if not seen.exists():
                seen.touch()
                os._exit(1)
            (tmp_path / "worked").touch()
        elif not (tmp_path / "worked").exists():
            time.sleep(0.2)
        return rf.JumpDiffusion(drift=lambda u: premium + 0 * u, claim_rate=1, claims=stats.expon())

    premiums = np.linspace(1.1, 2, 250)
    with pytest.warns(UserWarning, match="worker was lost"):
        result = rf.sweep(model, {"premium": premiums}, u=0, workers=2)
    assert (tmp_path / "worked").exists()
    assert np.count_nonzero(result.finished) + len(result.failures) == 250 > 10 * len(result.failures)
    np.testing.assert_allclose(result.values[result.finished], 1 / premiums[result.finished], rtol=1e-6)


expon = "a global with the name of an attribute that the model below uses"


def test_other_processes_see_changes_to_a_users_module(tmp_path, monkeypatch):
    (tmp_path / "basis.py").write_text("LOADING = 0.2\ndef loading():\n    return LOADING\n")
    monkeypatch.syspath_prepend(tmp_path)
    basis, parent = importlib.import_module("basis"), os.getpid()
    basis.LOADING = 0.5

    def model(rate):
        if os.getpid() != parent:
            (tmp_path / "worked").touch()
        time.sleep(0.2 * (not (tmp_path / "worked").exists()))
        return rf.RiskModel(loading=basis.loading(), claim_rate=rate, claims=stats.expon())

    np.testing.assert_allclose(rf.sweep(model, {"rate": range(1, 200)}, u=0, workers=2).values, 1 / 1.5, rtol=1e-6)
    assert (tmp_path / "worked").exists()


@pytest.mark.filterwarnings("error:the cluster does not see")
def test_a_dask_cluster_gives_equal_results():
    from distributed import Client, LocalCluster

    def model(premium):
        return rf.JumpDiffusion(drift=lambda u: premium + 0.01 * u, claim_rate=1, claims=stats.gamma(2, scale=0.5))

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        result = rf.sweep(model, {"premium": PREMIUMS}, u=U, client=client)
    np.testing.assert_array_equal(result.values, rf.sweep(model, {"premium": PREMIUMS}, u=U, workers=1).values)


SCRIPT = """
import os, sys, time
import numpy as np
from scipy import stats
import ruinfd as rf

LAW = stats.expon()

def model(premium):
    with open("log", "a") as log:
        print(premium, file=log)
    time.sleep(60 * (premium > 1.55 and os.path.exists("slow")) + 0.1)
    return rf.JumpDiffusion(drift=lambda u: premium + 0 * u, claim_rate=1, claims=LAW)

rf.sweep(model, {"premium": np.linspace(1.1, 2, 10)}, u=[0, 5, 20], path="s.h5", workers=1)
"""


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes(stop, tmp_path):
    (tmp_path / "slow").touch()
    log = tmp_path / "log"
    # A shell's background jobs inherit an ignored SIGINT.
    interruptible = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    with subprocess.Popen(
        [sys.executable, "-c", interruptible + SCRIPT], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as first:
        while first.poll() is None and not (log.exists() and len(log.read_text().split()) == 6):
            time.sleep(0.05)
        first.send_signal(stop)
    finished = rf.load(tmp_path / "s.h5").finished
    assert 0 < np.count_nonzero(finished) <= 5
    (tmp_path / "slow").unlink()
    log.unlink()
    subprocess.run([sys.executable, "-c", f"# lines have moved\n{SCRIPT}"], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.loadtxt(log), PREMIUMS[~finished])
    whole = rf.sweep(classical(claims=stats.expon()), {"premium": PREMIUMS}, u=U, workers=1)
    np.testing.assert_allclose(rf.load(tmp_path / "s.h5").values, whole.values, rtol=1e-12)


def test_another_sweep_is_refused_and_the_file_kept(tmp_path):
    def run(rate=1, law=stats.expon(), premiums=(2, 3), u=0, **options):  # noqa: B008
        def model(premium):
            return rf.JumpDiffusion(drift=lambda u: premium, claim_rate=rate, claims=law)

        return rf.sweep(model, {"premium": premiums}, u=u, path=tmp_path / "s.h5", workers=1, **options)

    run()
    stored = (tmp_path / "s.h5").read_bytes()
    for change in ({"rate": 0.9}, {"law": stats.expon(scale=0.9)}, {"premiums": (2, 4)}, {"u": 1}, {"rtol": 1e-3}):
        with pytest.raises(ValueError, match="another"):
            run(**change)
    assert run(law=stats.expon()).finished.all()
    assert (tmp_path / "s.h5").read_bytes() == stored


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        ({"premum": [1]}, {"u": 0}, "did you mean 'premium'"),
        ({"premium": 1}, {"u": 0}, "at least one value"),
        ({"premium": [1]}, {}, "either u"),
        ({"premium": range(10**5), "interest": range(10**5)}, {"u": 0}, "limit"),
        ({"premium": [1]}, {"u": 0, "path": "no/such/folder.h5"}, "no folder"),
    ],
)
def test_bad_arguments(parameters, options, message):
    with pytest.raises((ValueError, OSError), match=message):
        rf.sweep(classical(), parameters, **options)


@pytest.fixture
def solved(monkeypatch):
    """The models that sweeps have solved."""
    models = []
    monkeypatch.setattr(
        api, "ruin_probability", lambda m, **options: models.append(m) or rf.ruin_probability(m, **options)
    )
    return models


def from_release_1(name, tmp_path):
    """Release 1.0 wrote these, and was stopped after two of the premiums 2, 3 and 4."""
    return shutil.copy(Path(__file__).with_name(f"release-1-{name}.h5"), tmp_path)


@pytest.mark.parametrize(("name", "law"), [("plain", claims.Exponential(mean=1)), ("scipy", stats.expon())])
def test_a_file_of_release_1_is_taken_up_by_the_same_work_only(name, law, tmp_path, solved):
    path, options = from_release_1(name, tmp_path), {"parameters": {"premium": [2, 3, 4]}, "u": U, "workers": 1}
    stored = Path(path).read_bytes()
    with pytest.raises(ValueError, match="another"):
        rf.sweep(classical(claims=claims.Gamma(shape=1.01, mean=1)), path=path, **options)
    assert Path(path).read_bytes() == stored
    result = rf.sweep(classical(claims=law), path=path, **options)
    np.testing.assert_allclose(result.values, exponential(np.c_[[2, 3, 4]]), rtol=1e-6, atol=1e-10)
    solved.clear()
    rf.sweep(classical(claims=law), path=path, **options)
    assert solved == []


def test_plain_work_of_release_1_is_not_solved_again(tmp_path, solved):
    model, path = classical(claims=claims.Exponential(mean=1)), from_release_1("plain", tmp_path)
    rf.sweep(model, {"premium": [2, 3, 4]}, u=U, path=path, workers=1)
    assert [model.premium for model in solved] == [4]


def test_work_that_cannot_be_read_is_checked_by_solving_it(tmp_path):
    def run(rate):
        rates = (rate for _ in range(9))
        return rf.sweep(lambda c: classical(premium=c, claim_rate=next(rates)), {"c": [2]}, u=0, path=tmp_path / "s.h5")

    run(1)
    assert run(1).values == pytest.approx([0.5])
    with pytest.raises(ValueError, match="does not come out the same"):
        run(0.5)


def test_a_label_holds_no_address(tmp_path, solved):
    class Terms:
        premium = 2

    for terms in [Terms(), Terms()]:
        rf.sweep(lambda terms: classical(premium=terms.premium), {"terms": [terms]}, u=0, path=tmp_path / "s.h5")
    assert len(solved) == 1


@pytest.mark.parametrize("refusals", [1, len(atomic._WAITS) + 1, np.inf])
def test_a_reader_on_windows_does_not_end_a_sweep(refusals, tmp_path, monkeypatch, recwarn):
    path, replace, tries = tmp_path / "s.h5", os.replace, []

    def refusing(draft, target):
        if Path(target).name == path.name and len(tries) < refusals:
            tries.append(draft)
            raise PermissionError(13, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic, "_WAITS", [0] * len(atomic._WAITS))
    rf.sweep(classical(), {"premium": PREMIUMS}, u=0, path=path, workers=1)
    (saved,) = tmp_path.iterdir()
    np.testing.assert_allclose(rf.load(saved).values, 1 / PREMIUMS, rtol=1e-6)
    assert saved == path if refusals < np.inf else saved.name in str(recwarn.pop(UserWarning).message)


def test_on_windows_a_worker_waits_on_its_parents_handle(monkeypatch):
    waits = []
    windows = types.SimpleNamespace(
        SYNCHRONIZE=1, INFINITE=-1, OpenProcess=lambda access, inherit, pid: ("handle", pid)
    )
    windows.WaitForSingleObject = lambda *arguments: waits.append(arguments)
    monkeypatch.setitem(sys.modules, "_winapi", windows)
    monkeypatch.setattr(workers, "sys", types.SimpleNamespace(platform="win32"))
    workers._wait_for_end_of(77)
    assert waits == [(("handle", 77), -1)]


def test_a_sweep_prints_in_any_code_page():
    assert repr(rf.sweep(classical(), {"premium": PREMIUMS}, u=U, workers=1)).isascii()


IN_A_POOL = """
import multiprocessing
import ruinfd as rf

def job(workers):
    return rf.sweep(rf.JumpDiffusion(drift=1, variance=2), {"drift": [1, 2]}, u=1, workers=workers).values

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(*job(2), *pool.apply(job, [2]))
"""


@pytest.mark.slow
def test_a_sweep_runs_in_a_pool_and_with_libraries_on_the_path(tmp_path):
    venv.create(tmp_path / "bare", symlinks=os.name != "nt")
    python = tmp_path / "bare" / ("Scripts" if os.name == "nt" else "bin") / "python"
    (tmp_path / "script.py").write_text(IN_A_POOL)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}
    printed = subprocess.check_output([python, "script.py"], cwd=tmp_path, env=environment, text=True)
    np.testing.assert_allclose(np.array(printed.split(), float), np.exp([-1, -2, -1, -2]), rtol=1e-6)
