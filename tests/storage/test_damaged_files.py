import pickle
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import ROOT

import ruinfd as rf
from ruinfd._results.sweep import Sweep

STORED = ROOT / "tests" / "stored"
KINDS = ["curve", "surface", "convergence", "sweep"]

# In a process of its own, since the damage might make HDF5 hang or crash.
FLIPPING = """
import pathlib, pickle, sys
from ruinfd import load
source, flips = pickle.load(sys.stdin.buffer)
whole, good, path = source.read_bytes(), pickle.dumps(load(source)), pathlib.Path("flipped.h5")
for place, bits in flips:
    path.write_bytes(whole[:place] + bytes([whole[place] ^ bits]) + whole[place + 1 :])
    try:
        print("same" if pickle.dumps(load(path)) == good else "changed")
    except ValueError:
        print("refused")
"""


def outcomes(source, flips, folder):
    run = subprocess.run(
        [sys.executable, "-c", FLIPPING],
        input=pickle.dumps((source, flips)),
        cwd=folder,
        capture_output=True,
        timeout=120,
    )
    assert run.returncode == 0, run.stderr
    return set(run.stdout.decode().split())


def sweep_over(labels):
    values = np.arange(1.0, len(labels) + 1)
    axes = {"claims": np.array(labels, dtype=object)}
    return Sweep(axes=axes, values=values, errors=values / 1e6, finished=values > 0, failures={})


def save_without_seal(result, path):
    result.save(path)
    path.write_bytes(path.read_bytes()[:-46])


@pytest.mark.parametrize("kind", ["sweep", *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS[:-1])])
def test_any_changed_byte_is_refused(kind, tmp_path):
    path = tmp_path / "result.h5"
    rf.load(STORED / f"1-{kind}.h5").save(path)
    size = path.stat().st_size
    places = [*range(60), *range(60, size, 23), *range(size - 60, size)]
    assert outcomes(path, [(place, 1 << place % 8) for place in places], tmp_path) == {"refused"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: whole.replace(b"motor", b"rotor"),
        lambda whole: whole[:-512] + bytes(512),
        lambda whole: whole[:-20],
        lambda whole: whole + whole[:99],
    ],
    ids=["label", "last sector", "half the seal", "appended"],
)
def test_damage_is_named(damage, tmp_path):
    path = tmp_path / "sweep.h5"
    sweep_over(["motor", "fire"]).save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=r"sweep\.h5 is truncated or damaged"):
        rf.load(path)


@pytest.mark.parametrize("labels", [["", "é", ""], ["GCOL\x01", "x" * 3_000_000], [f"law {i}" for i in range(3000)]])
def test_a_file_that_another_program_has_annotated_still_opens(labels, tmp_path):
    path = tmp_path / "sweep.h5"
    sweep_over(labels).save(path)
    for remark in ("draft", "checked " * 999, "final"):
        with h5py.File(path, "r+") as file:
            file.attrs["remark"] = remark
        assert rf.load(path).axes["claims"].tolist() == labels


def test_without_a_seal_a_malformed_heap_does_not_hang(tmp_path):
    heap = (STORED / "1-sweep.h5").read_bytes().index(b"GCOL")
    # The size of the heap, and the number and size of its first object.
    flips = [(heap + offset, 1 << bit) for offset in (8, 9, 10, 15, 16, 17, 25, 26, 31) for bit in range(8)]
    flips += [(heap + 24, 1 << bit) for bit in range(3, 8)]
    assert outcomes(STORED / "1-sweep.h5", flips, tmp_path) == {"refused"}


@pytest.mark.slow
def test_without_a_seal_a_lost_chunk_is_not_read_as_zeros(tmp_path):
    trees = [match.start() for match in re.finditer(b"TREE", (STORED / "1-sweep.h5").read_bytes())]
    # Each index's count of chunks, and the first chunk's size, filters and position.
    flips = [(tree + offset, bits) for tree in trees for offset in (6, 24, 28, 32, 33) for bits in (1, 2, 32)]
    flips += [(10312, 32)]  # This moves a chunk's address into the zeros of an index.
    assert outcomes(STORED / "1-sweep.h5", flips, tmp_path) <= {"refused", "same"}


def test_without_a_seal_one_label_does_not_stand_in_for_another(tmp_path):
    path = tmp_path / "sweep.h5"
    save_without_seal(sweep_over(["hail", "fire"]), path)
    with h5py.File(path) as file:
        start = file["claims"].id.get_offset()
    content = bytearray(path.read_bytes())
    content[start : start + 16] = content[start + 16 : start + 32]
    path.write_bytes(content)
    with pytest.raises(ValueError, match="wrong text"):
        rf.load(path)
