import dataclasses

import numpy as np
import pytest
import zarr

from mrbcdi import store
from mrbcdi.data import Experiment, Fit, Scan
from mrbcdi.errors import MrbcdiError
from mrbcdi.provenance import checksum


@pytest.fixture
def experiment():
    rng = np.random.default_rng(0)
    counts = rng.poisson(5, (70, 4, 3)).astype(np.float32)
    axes = [np.arange(n) - 0.1 for n in counts.shape]
    g, steps = rng.normal(size=3), rng.normal(size=(3, 3))
    scan = Scan("é 1", np.array([1, 1, 1]), g, g, steps, axes, counts, np.ones_like(counts), counts > 8)
    return Experiment([scan] * 2, [4.0, 4, 4, 90, 90, 90], np.eye(3), "measured", ["w"], {"a": [{"b": None}]})


def test_a_store_gives_back_every_bit(tmp_path, experiment):
    store.save(tmp_path / "e.zarr", experiment)
    loaded = store.load(tmp_path / "e.zarr", Experiment)
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(experiment))
    assert (loaded.scans[1].counts.dtype, loaded.scans[1].mask.dtype) == (np.float32, bool)


@pytest.mark.parametrize("lean", [False, True])
def test_an_even_array_can_be_changed_unless_it_is_to_take_no_memory(tmp_path, lean):
    store.save(tmp_path / "f.zarr", Fit(np.full((128, 128, 64), 2, np.float32), np.zeros(300), 1.0, []))
    alpha = store.load(tmp_path / "f.zarr", Fit, lean).alpha
    assert alpha.shape == (128, 128, 64) and alpha.dtype == np.float32 and (alpha == 2).all()
    assert alpha.flags.writeable == any(alpha.strides) != lean


def test_equal_content_has_an_equal_checksum(tmp_path, experiment):
    store.save(tmp_path / "a.zarr", experiment)
    store.save(tmp_path / "b.zarr", experiment)
    (tmp_path / "b.zarr" / ".snakemake_timestamp").touch()
    experiment.scans[0].counts[3, 2, 1] += 1
    store.save(tmp_path / "c.zarr", experiment)
    assert checksum(tmp_path / "a.zarr") == checksum(tmp_path / "b.zarr") != checksum(tmp_path / "c.zarr")


def test_a_half_written_store_never_appears(tmp_path):
    with pytest.raises(KeyboardInterrupt), store.create(tmp_path / "e.zarr", "fit") as group:
        group.create_array("alpha", data=np.ones(3))
        assert not (tmp_path / "e.zarr").exists()
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_folder_of_other_files_is_not_replaced(tmp_path, experiment):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(MrbcdiError, match="left as it is"):
        store.save(tmp_path, experiment)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_newer_formats_and_other_things_are_refused(tmp_path, experiment):
    path = tmp_path / "e.zarr"
    with pytest.raises(MrbcdiError, match="not a Zarr store"):
        store.load(path, Experiment)
    store.save(path, experiment)
    with pytest.raises(MrbcdiError, match="holds 'experiment', not 'fit'"):
        store.load(path, Fit)
    zarr.open_group(path).attrs["format_version"] = store.FORMAT_VERSION + 1
    with pytest.raises(MrbcdiError, match=rf"format version {store.FORMAT_VERSION + 1}.*Upgrade"):
        store.load(path, Experiment)


def test_a_field_newer_than_the_store_keeps_its_default(tmp_path, experiment):
    store.save(tmp_path / "e.zarr", experiment)
    later = dataclasses.make_dataclass("Experiment", [("added", int, 3)], bases=(Experiment,), frozen=True)
    assert store.load(tmp_path / "e.zarr", later).added == 3


def test_a_truncated_chunk_is_refused(tmp_path, experiment):
    store.save(tmp_path / "e.zarr", experiment)
    chunk = tmp_path / "e.zarr/scans/0/counts/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:20])
    with pytest.raises(MrbcdiError, match="damaged"):
        store.load(tmp_path / "e.zarr", Experiment)


def test_a_large_gain_takes_little_room_and_comes_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    gain = (rng.uniform(0.9, 1.1, (70, 1, 1)) * rng.lognormal(0, 0.1, (256, 256))).astype(np.float32)
    gain[rng.random(gain.shape) < 0.01] = 1
    axes = [np.arange(n, dtype=float) for n in gain.shape]
    store.save(tmp_path / "s.zarr", Scan("1", *np.eye(3), np.eye(3), axes, 0 * gain, gain, gain == 1))
    np.testing.assert_array_equal(store.load(tmp_path / "s.zarr", Scan, lean=True).gain, gain)
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) < gain.nbytes / 3
