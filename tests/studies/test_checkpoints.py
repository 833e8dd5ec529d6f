from types import SimpleNamespace

import pytest

from ruinfd._studies.sweep import checkpoints


@pytest.mark.parametrize(("first_save", "most_lost"), [(0.001, 0), (0.1, 5), (3, 10), (100, 10)])
def test_a_slow_save_does_not_put_off_the_next_for_long(monkeypatch, first_save, most_lost):
    """By a made-up clock, on which a point takes a second."""
    clock, saves = SimpleNamespace(now=0.0), []

    def save(path):
        clock.now += 0.001 if saves else first_save
        saves.append(path)

    monkeypatch.setattr(checkpoints, "time", SimpleNamespace(monotonic=lambda: clock.now))
    saver = checkpoints.Checkpoints(SimpleNamespace(save=save), "sweep.h5")
    for _ in range(most_lost + 2):
        clock.now += 1
        saver.note_progress()
    assert len(saves) >= 2
