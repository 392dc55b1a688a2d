import errno
import os
from pathlib import Path

import numpy as np
import pytest

from mrbcdi.checkpoint import Checkpoint

STATE = {"u": np.linspace(0, 1, 5000, dtype=np.float32), "iteration": np.array(7)}


@pytest.fixture
def saved(tmp_path):
    checkpoint = Checkpoint(tmp_path / "epoch.npz", "key")
    checkpoint.save(STATE)
    return checkpoint


def test_only_its_own_key_loads_it(saved):
    np.testing.assert_equal(Checkpoint(saved.path, "key").load(), STATE)
    assert Checkpoint(saved.path, "another key").load() is None
    saved.clear()
    assert saved.load() is None


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:9000], lambda b: b[:9000] + b"x" + b[9001:]])
def test_a_damaged_file_is_not_used(saved, damage, caplog):
    saved.path.write_bytes(damage(saved.path.read_bytes()))
    assert saved.load() is None
    assert "damaged" in caplog.text


def test_nothing_is_unpickled(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.savez(saved.path, key="key", u=np.array([Trap()]))
    assert saved.load() is None
    assert not (tmp_path / "sprung").exists()


def test_a_failed_save_keeps_the_earlier_state(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        saved.save({"iteration": np.array(8)})
    np.testing.assert_equal(saved.load(), STATE)
    assert list(saved.path.parent.iterdir()) == [saved.path]


def test_a_stop_ends_the_work_after_one_more_save(tmp_path):
    checkpoint = Checkpoint(tmp_path / "epoch.npz", "key", every_seconds=np.inf)
    assert not checkpoint.due()
    checkpoint.stop()
    assert checkpoint.due()
    with pytest.raises(KeyboardInterrupt):
        checkpoint.save(STATE)
    np.testing.assert_equal(checkpoint.load(), STATE)
