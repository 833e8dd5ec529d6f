import json
import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import ROOT, classical

import ruinfd as rf

U = np.concatenate((np.linspace(0, 40, 333), np.geomspace(40, 1e200, 50)))


@pytest.fixture(scope="module")
def curve():
    return rf.ruin_probability(classical(claims=rf.claims.Lomax(shape=2, mean=1), volatility=0.5))


@pytest.fixture
def stored(curve, tmp_path):
    curve.save(tmp_path / "result.h5")
    return tmp_path / "result.h5"


def assert_same(loaded, curve):
    assert loaded.info == curve.info
    np.testing.assert_array_equal(loaded(U), curve(U))
    np.testing.assert_array_equal(loaded.error(U), curve.error(U))


def test_a_loaded_curve_has_the_same_bits(curve, stored):
    assert_same(rf.load(stored), curve)


def test_the_file_reads_without_ruinfd(curve, stored):
    with h5py.File(stored) as file:
        assert (file.attrs["format_version"], file.attrs["rtol"]) == (3, 1e-6)
        assert "Lomax" in file.attrs["model"]
        u = file["value"].dims[0][0][()]
        np.testing.assert_array_equal(file["value"], curve(u))
        np.testing.assert_array_equal(file["error"], curve.error(u))


def save_in_another_process(path, preparation):
    program = (
        "import os, resource, signal, sys, ruinfd as rf\n"
        "curve = rf.ruin_probability(rf.RiskModel(premium=1, volatility=1))\n"
        f"{preparation}\n"
        "curve.save(sys.argv[1])"
    )
    return subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)


posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


@posix
def test_a_killed_save_leaves_the_old_file(curve, stored):
    run = save_in_another_process(stored, "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)")
    assert run.returncode == -signal.SIGKILL
    assert_same(rf.load(stored), curve)


@posix
def test_a_save_that_runs_out_of_room_leaves_the_old_file(curve, stored):
    run = save_in_another_process(stored, "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))")
    assert f"cannot write {stored}" in run.stderr
    assert list(stored.parent.iterdir()) == [stored]
    assert_same(rf.load(stored), curve)


@posix
def test_a_reader_keeps_the_old_file_while_another_process_replaces_it(curve, stored):
    with h5py.File(stored) as file:
        assert save_in_another_process(stored, "").returncode == 0
        np.testing.assert_array_equal(file["value"], curve.values)
    assert rf.load(stored)(1) == pytest.approx(np.exp(-2))


def test_truncated_files_are_refused(stored):
    whole = stored.read_bytes()
    for size in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        stored.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"truncated or damaged|not an HDF5 file"):
            rf.load(stored)


def test_a_changed_number_is_noticed(stored):
    with h5py.File(stored) as file:
        place = file["interpolant/coefficients"].id.get_chunk_info(0).byte_offset + 3
    content = bytearray(stored.read_bytes())
    content[place] ^= 1
    stored.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        rf.load(stored)


@pytest.mark.parametrize(
    ("attribute", "value", "message"), [("format", "x", "not a ruinfd"), ("format_version", 99, "upgrade")]
)
def test_foreign_and_newer_files_are_refused(stored, attribute, value, message):
    with h5py.File(stored, "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(ValueError, match=message):
        rf.load(stored)


@pytest.mark.parametrize("kind", ["link", "virtual", "external"])
def test_loading_reads_no_other_file(curve, stored, kind):
    other, name = str(stored.with_name("other.h5")), "interpolant/errors"
    curve.save(other)
    with h5py.File(stored, "r+") as file:
        shape = file[name].shape
        del file[name]
        if kind == "link":
            file[name] = h5py.ExternalLink(other, name)
        elif kind == "virtual":
            layout = h5py.VirtualLayout(shape, float)
            layout[:] = h5py.VirtualSource(other, name, shape)
            file.create_virtual_dataset(name, layout)
        else:
            file.create_dataset(name, shape, float, external=[(other, 0, 8 * shape[0])])
    with pytest.raises(ValueError, match=r"link|stored in this file"):
        rf.load(stored)


STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("name", json.loads((STORED / "expected.json").read_text()))
def test_files_of_every_release_go_on_opening(name, tmp_path):
    """Never write these files anew. A new format adds files of its own."""
    result = rf.load(STORED / name)
    result.save(tmp_path / name)
    for expression, expected in json.loads((STORED / "expected.json").read_text())[name].items():
        for loaded in (result, rf.load(tmp_path / name)):
            value = eval(expression, {"result": loaded})
            assert value == (expected if isinstance(expected, str) else pytest.approx(expected, rel=1e-12, abs=1e-20))


@pytest.mark.parametrize("path", sorted(STORED.glob("*.h5")), ids=lambda path: path.stem)
def test_a_missing_part_of_any_result_is_an_error(path, tmp_path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        table = ("u", "t", "value", "error") if "interpolant" in file else ()
    names = [name for name in names if name not in table]
    for name in names[:: 1 + len(names) // 40]:
        (tmp_path / "cut.h5").write_bytes(path.read_bytes())
        with h5py.File(tmp_path / "cut.h5", "r+") as file:
            del file[name]
        with pytest.raises(ValueError, match="damaged"):
            rf.load(tmp_path / "cut.h5")
