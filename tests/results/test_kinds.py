from dataclasses import dataclass

import pytest

import ruinfd as rf
from ruinfd._command.main import main
from ruinfd._results import base
from ruinfd._storage.hdf5 import read_array, write_array


@pytest.fixture
def reserve(monkeypatch):
    """A result of a new kind, which is forgotten after the test."""
    monkeypatch.setattr(base, "_KINDS", dict(base._KINDS))

    @dataclass
    class Reserve(base.Storable, kind="reserve"):
        amount: float

        def _write(self, group):
            write_array(group, "amount", self.amount)

        @classmethod
        def _read(cls, group):
            return cls(read_array(group, "amount").item())

    return Reserve(2.5)


def test_a_new_kind_needs_only_its_class(reserve, tmp_path, capsys):
    path = str(tmp_path / "r.h5")
    rf.save(reserve, path)
    assert rf.load(path) == reserve
    assert main(["show", path]) == 0
    assert "Reserve(amount=2.5)" in capsys.readouterr().out
    for option, name, message in [("--plot", "r.png", "has no plot"), ("--csv", "r.csv", "has no table")]:
        assert main(["show", path, option, str(tmp_path / name)]) == 1
        assert message in capsys.readouterr().err


def test_a_kind_from_a_later_release_is_not_called_damage(reserve, tmp_path):
    reserve.save(tmp_path / "r.h5")
    del base._KINDS["reserve"]
    with pytest.raises(ValueError, match="unknown kind 'reserve'; upgrade"):
        rf.load(tmp_path / "r.h5")


def test_save_refuses_swapped_arguments(reserve, tmp_path):
    with pytest.raises(TypeError, match="a result and then a path"):
        rf.save(tmp_path / "r.h5", reserve)
