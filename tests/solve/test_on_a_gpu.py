"""Whole fits on an imitation of a GPU, which computes on the CPU and keeps track of where each array is."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

import mrbcdi
from mrbcdi.config.sample import Grid
from mrbcdi.config.solver import Epoch, Solver
from mrbcdi.data import Fit, voxel_centres
from mrbcdi.model.free import freed
from mrbcdi.model.terms import TERMS
from mrbcdi.model.view import View
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.solve.descent import descend
from mrbcdi.solve.device import choose_device
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.problem import Problem, with_terms

CPU, GPU = torch.device("cpu"), torch.device("cuda")
READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__", "__format__", "nonzero"}
SIMULATED = {"size_nm": 160, "window": (32, 36, 34), "oversampling": 3, "reflections": 3, "seed": 1}


def tensors(*values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from tensors(*value)


def on_host(tensor):
    return getattr(tensor, "on_host", False)


def placed(result, host):
    for tensor in tensors(result):
        tensor.on_host = host
    return result


class Gpu(TorchFunctionMode):
    """Refuses what CUDA would, and lists the transfers, each of which waits for the device.

    It does not see inside autograd's backward pass. The tests on meta tensors do.
    """

    def __init__(self):
        super().__init__()
        self.calls, self.uploads, self.downloads = 0, [], []

    @property
    def waits(self):
        return len(self.uploads) + len(self.downloads)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, dict(kwargs or {})
        given = list(tensors(*args, *kwargs.values()))
        host = all(map(on_host, given))
        if name == "__get__" and function.__self__ in (Tensor.device, Tensor.is_cpu):
            return host if function.__self__ is Tensor.is_cpu else CPU if host else GPU
        self.calls += 1
        if name == "cpu" or (name == "to" and isinstance(args[1], torch.device)):
            to_host = name == "cpu" or args[1] == CPU
            if to_host != host:
                (self.downloads if to_host else self.uploads).append(args[0].shape)
            return placed(args[0].clone(), to_host)
        if kwargs.get("device"):
            host, kwargs["device"] = torch.device(kwargs["device"]) == CPU, CPU
        if not host and name not in ("__getitem__", "__setitem__"):
            assert name not in ("numpy", "__array__"), "NumPy cannot read the device"
            assert not any(on_host(tensor) and tensor.dim() for tensor in given), f"{name} mixes devices"
        result = function(*args, **kwargs)
        if not host and name in READS:
            self.downloads.append(args[0].shape)
        if not host and name in ("tensor", "as_tensor", "new_tensor"):
            self.uploads.append(result.shape)
        return placed(result, host)


@pytest.fixture
def gpu(monkeypatch):
    from_numpy = torch.from_numpy
    monkeypatch.setattr(torch, "from_numpy", lambda array: placed(from_numpy(array), True))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    choose_device.cache_clear()
    yield Gpu()
    choose_device.cache_clear()


@pytest.fixture(scope="module")
def scans():
    return replace(mrbcdi.load_scans({"simulated": SIMULATED, "material": "Au"}), source="measured")


def ball(scans):
    alpha = (4 - np.linalg.norm(voxel_centres((12, 12, 12), 1), axis=-1)).clip(-2, 2).astype(np.float32)
    return Fit(alpha, np.zeros((3, *alpha.shape), np.float32), 16.0, [{} for _ in scans.scans])


def test_the_imitation_refuses_what_a_gpu_would_and_sees_what_waits(gpu):
    with gpu:
        there = torch.from_numpy(np.ones(3)).to(GPU) * 2
        with pytest.raises(AssertionError, match="mixes"):
            there + torch.ones(3)
        with pytest.raises(AssertionError, match="NumPy"):
            np.asarray(there)
        assert float(there.sum()) == there.cpu().numpy().sum() == 6
    assert (gpu.uploads, gpu.downloads) == ([(3,)], [(), (3,)])


def test_a_whole_fit_stays_on_the_device_and_downloads_no_window(gpu, scans, monkeypatch):
    views, set_up = [], View.__init__

    def noted(view, *given, **named):
        set_up(view, *given, **named)
        views.append((view.device, sorted(view.used.shape)))

    monkeypatch.setattr(View, "__init__", noted)
    with gpu:
        result = mrbcdi.reconstruct(scans, device="cuda", search={"starts": 1})
    devices, windows = zip(*views, strict=True)
    assert result.converged and set(devices) == {GPU}
    assert not [shape for shape in gpu.downloads if sorted(shape) in windows]
    assert gpu.waits < gpu.calls / 100


@pytest.mark.parametrize("stage", ["search", "calibrate", "fit"])
def test_a_longer_descent_waits_no_more_often(gpu, scans, stage, monkeypatch):
    monkeypatch.setattr("mrbcdi.solve.loop.LOG_SECONDS", np.inf)
    scans = replace(scans, scans=[replace(scan, binning=(1, 2, 2)) for scan in scans.scans])
    start = ball(scans) if stage == "search" else with_terms(ball(scans), TERMS, scans, Solver())
    fitting, waits = Fitting(measure_geometry(scans, Grid())), []
    with gpu:
        for iterations in (1, 3, 21):  # the first also sets up the box
            problem, before = Problem(scans, start, Solver(), GPU, stage), gpu.waits
            descend(problem, start, Epoch(iterations=iterations), [0], fitting)
            waits.append(gpu.waits - before)
    assert waits[1] == waits[2]


def test_a_wave_is_freed_on_the_device_as_on_the_cpu(gpu, scans):
    fit = with_terms(ball(scans), TERMS, scans, Solver())
    expected = freed(scans.scans[0], fit, 0, CPU).wave
    with gpu:
        found = freed(scans.scans[0], fit, 0, GPU).wave
    assert fit.alpha.shape in gpu.downloads
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


WITHOUT_SNAKEMAKE = """
import runpy, sys
from importlib import metadata

def version(name, known=metadata.version):
    return known("not-installed" if name == "snakemake" else name)

sys.modules["snakemake"], metadata.version = None, version
import mrbcdi.cli, mrbcdi.installation
runpy.run_path("benchmarks/speed.py")
print(*mrbcdi.installation.versions())
"""


def test_the_check_and_the_benchmark_load_without_snakemake(pytestconfig):
    command = [sys.executable, "-c", WITHOUT_SNAKEMAKE]
    named = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True).split()
    assert "torch" in named and "snakemake" not in named
