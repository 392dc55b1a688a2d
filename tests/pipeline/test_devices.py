"""Which device a job takes. No GPU is needed: one that torch counts but cannot use is a case to handle."""

import logging
from types import SimpleNamespace

import pytest
import torch

from mrbcdi import installation
from mrbcdi.errors import MrbcdiError
from mrbcdi.pipeline import gpus
from mrbcdi.pipeline.optimise import claim_machine
from mrbcdi.solve import device


@pytest.fixture
def one_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "V100")
    for name in (*gpus.BATCH_JOBS, gpus.SHARED_OUT, "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    device.choose_device.cache_clear()
    yield
    device.choose_device.cache_clear()


def test_a_gpu_that_cannot_compute_gives_way_to_the_cpu_unless_it_was_asked_for(one_gpu, monkeypatch, caplog):
    def fail(_):
        raise RuntimeError("CUDA error: no kernel image is available\nFor debugging consider")

    device._try_out(torch.device("cpu"))
    monkeypatch.setattr(device, "_try_out", fail)
    with caplog.at_level(logging.WARNING):
        assert device.choose_device("auto").type == "cpu"
    assert "no kernel image" in caplog.text and "cu126" in caplog.text and "debugging" not in caplog.text
    with pytest.raises(MrbcdiError, match="cuda cannot be used"):
        device.choose_device("cuda")


@pytest.mark.parametrize(
    ("environment", "asked", "taken"),
    [
        ({}, 0, "cuda: V100"),
        ({gpus.SHARED_OUT: "1", "CUDA_VISIBLE_DEVICES": "0"}, 0, "cpu"),
        ({gpus.SHARED_OUT: "1"}, 1, "cuda: V100"),
        ({"SLURM_JOB_ID": "7"}, 0, "cpu"),
        ({"SLURM_JOB_ID": "7", "CUDA_VISIBLE_DEVICES": "0"}, 0, "cuda: V100"),
    ],
)
def test_a_job_takes_only_a_gpu_that_it_was_given_and_records_it(
    one_gpu, monkeypatch, environment, asked, taken
):
    monkeypatch.setattr(device, "_try_out", lambda _: None)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    job = SimpleNamespace(threads=1, gpus=asked, settings={"device": "auto"}, provenance={})
    assert taken.startswith(claim_machine(job)) and job.provenance == {"device": taken}


def test_a_gpu_computes_in_full_single_precision(one_gpu, monkeypatch):
    monkeypatch.setattr(device, "_try_out", lambda _: None)
    torch.set_float32_matmul_precision("high")
    device.choose_device("cuda")
    assert not torch.backends.cuda.matmul.allow_tf32 and not torch.backends.cudnn.allow_tf32


def test_the_check_passes_here_and_fails_on_a_wrong_far_field(monkeypatch):
    lines, operator = [], installation.View.__init__
    monkeypatch.setattr(installation, "USUAL", installation.SMALL.model_copy(update={"reflections": 1}))
    assert installation.check("cpu", lines.append) == "mrbcdi works on cpu."
    assert sum(line.startswith("ok") for line in lines) == 2

    def spoilt(view, scan, voxel_nm, envelope, *others, **keys):
        operator(view, scan, voxel_nm, envelope, *others, **keys)
        if envelope.shape == installation.BOX:
            view.operator.sum_1 *= 1.02

    monkeypatch.setattr(installation.View, "__init__", spoilt)
    with pytest.raises(MrbcdiError, match=r"Wrong: far field on cpu$"):
        installation.check("cpu", lines.append)
