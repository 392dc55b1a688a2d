"""Real runs: one that is left alone, and one that meets every mishap in turn."""

import copy
import os
import resource
import shutil
import signal
import time

import numpy as np
import pytest

from mrbcdi import store
from mrbcdi.checkpoint import Checkpoint
from mrbcdi.config.sample import Settings
from mrbcdi.config.solver import Epoch
from mrbcdi.data import Experiment, Geometry
from mrbcdi.errors import MrbcdiError
from mrbcdi.provenance import checksum, stored_provenance
from mrbcdi.solve.fitting import Fitting, Journal
from mrbcdi.solve.policy import search

STAGES = "results/tiny/stages"
LAST = f"{STAGES}/epoch_2.zarr"


@pytest.fixture(scope="module")
def unbroken(new_project):
    """A good sample, run beside one whose file is not what it should be."""
    project = new_project()
    project.config["seed"] = 5
    project.config["plan"][1:] = [{"minibatches": 20, "scans_per_minibatch": 1, "iterations": 5}]
    project.config["samples"] |= {"bad": {"prepared": {"path": "bad.h5"}}}
    project.folder.mkdir()
    (project.folder / "bad.h5").write_text("no HDF5")
    project.output = project.run("reconstruct", "--keep-going", "--max-threads", "1", fails=True)
    return project


@pytest.fixture
def copied(unbroken, project):
    """The results alone, without Snakemake's records of them."""
    project.config = unbroken.config | {"samples": {"tiny": unbroken.config["samples"]["tiny"]}}
    shutil.copytree(unbroken.folder / "results", project.folder / "results")
    return project


def test_one_bad_sample_does_not_stop_the_others(unbroken):
    assert (unbroken.folder / "results/tiny/reconstruction.zarr/density").exists()
    assert not (unbroken.folder / "results/bad/stages/loaded.zarr").exists()


def test_the_terminal_shows_progress_and_ends_with_the_cause(unbroken):
    assert "[1 of 2] tiny: " in unbroken.output and "[tiny epoch_2]" not in unbroken.output
    (cause,) = (line for line in unbroken.output.splitlines()[-8:] if line.startswith("Error: bad, load: "))
    assert "bad.h5" in cause
    assert "Traceback" not in unbroken.output


def test_every_store_records_what_made_it(unbroken):
    stores = list(unbroken.folder.glob("results/tiny/**/*.zarr"))
    assert len(stores) == 9
    for provenance in map(stored_provenance, stores):
        assert provenance.keys() - {"device"} == {
            "stage",
            "code",
            "settings",
            "key",
            "seed",
            "inputs",
            "threads",
            "versions",
        }
        assert provenance["versions"]["numpy"] == np.__version__
        assert all(checksum(unbroken.folder / path) == value for path, value in provenance["inputs"].items())
    last = stored_provenance(unbroken.folder / LAST)
    assert (last["seed"], last["settings"]["plan"][-1]["minibatches"], len(last["inputs"])) == (5, 20, 3)


def test_stores_without_a_record_are_judged_by_their_provenance(copied):
    copied.config["plan"] = [copied.config["plan"][0], {"iterations": 3}]
    assert set(copied.planned("reconstruct")) == {"tiny/epoch_2", "tiny/finish"}


@pytest.fixture
def run_search(unbroken, brief_search):
    experiment = store.load(unbroken.folder / STAGES / "experiment.zarr", Experiment)
    geometry = store.load(unbroken.folder / STAGES / "geometry.zarr", Geometry)
    return lambda epoch, checkpoint: search(
        experiment,
        Settings(plan=[epoch], search={"attempts": 2}),
        1,
        Fitting(geometry, journal=Journal(checkpoint)),
    )


def test_a_search_stopped_after_every_iteration_gives_the_same_bits(run_search, tmp_path):
    epoch, stops = Epoch(resolution="coarse", minibatches=2, scans_per_minibatch=2, iterations=1), 0
    checkpoint = Checkpoint(tmp_path / "start.npz", "key")
    checkpoint.stop()
    while stops < 10:
        try:
            resumed = run_search(epoch, checkpoint)
            break
        except KeyboardInterrupt:
            stops += 1
    assert 4 <= stops < 10
    np.testing.assert_equal(vars(resumed), vars(run_search(epoch, None)))


def test_a_loss_that_turns_nan_stops_with_a_message(run_search, tmp_path):
    epoch, checkpoint = Epoch(resolution="coarse", iterations=3), Checkpoint(tmp_path / "start.npz", "key")
    checkpoint.stop()
    with pytest.raises(KeyboardInterrupt):
        run_search(epoch, checkpoint)
    checkpoint = Checkpoint(checkpoint.path, "key")
    checkpoint.save({name: a * np.nan if "alpha" in name else a for name, a in checkpoint.load().items()})
    with pytest.raises(MrbcdiError, match="loss became nan"):
        run_search(epoch, checkpoint)


def wait_until(condition, process):
    for _ in range(100_000):
        if condition():
            return
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.005)
    raise TimeoutError


def test_the_same_command_carries_on_to_the_same_bits(unbroken, copied):
    shutil.rmtree(copied.folder / LAST)
    copied.environment["MRBCDI_CHECKPOINT_SECONDS"] = "0"
    checkpoint = copied.folder / STAGES / "epoch_2.checkpoint.npz"
    command = (LAST, "--max-threads", "1")

    def start_and_make_progress():
        saved = checkpoint.stat().st_mtime_ns if checkpoint.exists() else 0
        run = copied.start(*command)
        wait_until(lambda: checkpoint.exists() and checkpoint.stat().st_mtime_ns != saved, run)
        return run

    # Ctrl-C
    run = start_and_make_progress()
    os.killpg(run.pid, signal.SIGINT)
    output = run.communicate()[0]
    assert run.returncode and "interrupted" in output and "Traceback" not in output

    # A second run while the first lives, and then kill -9
    run = start_and_make_progress()
    os.killpg(run.pid, signal.SIGSTOP)
    try:
        refusal = copied.run(*command, fails=True)
        beside = copy.deepcopy(copied)
        beside.config["samples"] = {"other": copied.config["samples"]["tiny"]}
        beside.run("results/other/stages/loaded.zarr")
    finally:
        os.killpg(run.pid, signal.SIGKILL)
    assert "Another run is at work" in refusal and "[tiny" not in refusal
    assert "carrying on" in run.communicate()[0]
    foreign = copied.folder / ".snakemake/locks/7.output.lock"  # of another workflow, at work in this folder
    foreign.write_text("plots/a.png\n")

    # No room to write
    before, limit = checkpoint.read_bytes(), checkpoint.stat().st_size // 2
    output = copied.run(
        *command, fails=True, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    assert "Error: tiny, epoch_2: cannot write" in output
    assert checkpoint.read_bytes() == before
    assert not (copied.folder / LAST).exists()

    copied.environment = {"MRBCDI_NO_FORK_SERVER": "1"}
    assert "carrying on" in copied.run(*command)
    assert checksum(copied.folder / LAST) == checksum(unbroken.folder / LAST)
    assert not checkpoint.exists()
    assert list(foreign.parent.iterdir()) == [foreign] and stored_provenance(copied.folder / LAST)["device"]
