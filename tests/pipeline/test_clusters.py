import subprocess
import sys
from types import SimpleNamespace

import h5py
import pytest

from mrbcdi.config.load import validate
from mrbcdi.pipeline.gpus import count_gpus
from mrbcdi.pipeline.job import describe_failures, failures
from mrbcdi.pipeline.resources import Estimates


def resources(job):
    return dict(pair.split("=") for pair in job["resources"].split(", "))


def test_200_samples_plan_and_only_optimisation_asks_for_a_gpu(project):
    tiny = project.config["samples"]["tiny"]
    project.config["samples"] = {f"s{i}": tiny for i in range(199)} | {"cpu": tiny | {"device": "cpu"}}
    project.config |= {"search": {"starts": 1}, "plan": [{}, {}]}
    project.environment["CUDA_VISIBLE_DEVICES"] = "0,1"
    jobs = project.planned("reconstruct", "--profile", "workstation")
    assert len(jobs) == 200 * 7
    assert all({"mem_mb", "runtime"} <= resources(job).keys() for job in jobs.values())
    on_gpu = {name for name, job in jobs.items() if resources(job).get("gpu") == "1"}
    assert on_gpu == {f"s{i}/{job}" for i in range(199) for job in ("start_1", "epoch_2")}


def test_requests_grow_with_the_data_the_plan_and_each_retry(tmp_path):
    with h5py.File(tmp_path / "big.h5", "w") as file:
        for number in range(5):
            file.create_dataset(f"scans/dataset_{number}/signal/bright", (256, 256, 256), "f4")
    samples = {
        "usual": {"simulated": {}},
        "big": {"prepared": {"path": tmp_path / "big.h5"}},
        "long": {"simulated": {}, "plan": [{}, {"iterations": 10_000}]},
    }
    estimates = Estimates(None, validate({"samples": samples}).samples)
    usual, big, long = (SimpleNamespace(sample=name, epoch="2") for name in samples)
    memory = estimates.scaled(0, per_megavoxel=1000)
    assert memory(big, 1) == pytest.approx(8 * memory(usual, 1), abs=8)
    assert memory(usual, 2) == pytest.approx(2 * memory(usual, 1), abs=1)
    assert (
        estimates.epoch_minutes(long, 1) > estimates.epoch_minutes(big, 1) > estimates.epoch_minutes(usual, 1)
    )


def test_large_figures_ask_for_their_pixels():
    samples = {"usual": {"simulated": {}}, "poster": {"simulated": {}, "report": {"dpi": 600}}}
    estimates = Estimates(None, validate({"samples": samples}).samples)
    usual, poster = (estimates.figure_memory(SimpleNamespace(sample=name), 1) for name in samples)
    assert poster > usual + 1000  # as measured


@pytest.mark.parametrize(("visible", "count"), [("", 0), ("-1", 0), ("3", 1), ("GPU-a, GPU-b", 2)])
def test_visible_gpus_are_counted(monkeypatch, visible, count):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert count_gpus() == count


def test_each_job_gets_its_own_gpu_and_a_dead_jobs_is_free_again(tmp_path):
    code = "from mrbcdi.pipeline.gpus import claim_gpu; print(claim_gpu(2), flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def job():
        return subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes)

    with job() as first, job() as second:
        devices = [first.stdout.readline(), second.stdout.readline()]
        assert sorted(devices) == ["0\n", "1\n"]
        second.kill()
        second.wait()
        assert job().communicate("\n")[0] == devices[1]
        first.kill()


def test_causes_are_gathered_from_the_logs_of_failed_and_killed_jobs(tmp_path):
    logs = tmp_path / "gold" / "logs"
    logs.mkdir(parents=True)
    (logs / "load.log").write_text("done in 1.0 s\n")
    (logs / "crop.log").write_text("cropping\nError: no counts\n  in scan 3\n")
    (logs / "epoch_2.log").write_text("iteration 10\n")
    text = describe_failures(failures(logs.iterdir()))
    assert "load" not in text
    assert text.startswith("Error: gold, crop: no counts\n  in scan 3\nError: gold, epoch_2: left no message")


@pytest.mark.parametrize(
    ("cores", "remote", "threads"), [(1, False, 1), (6, False, 3), (64, False, 8), (2, True, 8)]
)
def test_two_refits_share_a_machine_and_a_clusters_job_is_one_refits(cores, remote, threads):
    settings = {"remote_exec": remote, "local_exec": not remote, "global_resources": {}}
    workflow = SimpleNamespace(resource_settings=SimpleNamespace(cores=cores), **settings)
    estimates = Estimates(workflow, {"a": SimpleNamespace(device="cpu")})
    assert estimates.refit_threads(SimpleNamespace(sample="a")) == threads
