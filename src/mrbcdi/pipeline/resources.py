"""What each job asks of a cluster, estimated from the config before any job has run."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from ..config.sample import Sample
from ..config.solver import Epoch

MOST_THREADS = 8
GPU_THREADS = 2
SNAKEMAKE_MB = 400  # on a cluster, Snakemake itself runs inside each job
CUDA_MB = 3000  # of the host, for CUDA's libraries
FIGURE_MB = 3e-3  # times the square of the dpi, for the pixels of two figures at once
STATE_MB = 60  # for a series' arrays: 14 fields on a grid of 100^3
USUAL_SCAN = 128**3
MINUTES_PER_MEGAVOXEL = 0.002  # for one scan's loss and gradient on one slow core
FOURIER_SLOWNESS = 40
SHARE_OF_VOXELS = {"coarse": 0.2, "medium": 0.5}


class Estimates:
    """Functions for a rule's `threads` and `resources`. Memory and time grow with each retry."""

    def __init__(
        self, workflow: Any, samples: dict[str, Sample], series: dict[str, tuple[str, ...]] | None = None
    ) -> None:
        self.workflow, self.samples, self.series = workflow, samples, series or {}
        self._beside = {state: len(states) for states in self.series.values() for state in states}

    def scaled(self, base: float, per_megavoxel: float = 0) -> Callable[[Any, int], int]:
        """An amount that grows with the voxels of all the sample's scans."""

        def amount(wildcards: Any, attempt: int) -> int:
            megavoxels = sum(scan_voxels(self.samples[wildcards.sample])) / 1e6
            return math.ceil(attempt * (base + per_megavoxel * megavoxels))

        return amount

    def memory(self, base: float, per_megavoxel: float = 0) -> Callable[[Any, int], int]:
        return self.scaled(SNAKEMAKE_MB + base, per_megavoxel)

    def fit_memory(self, wildcards: Any, attempt: int) -> int:
        """For a job that optimises."""
        per_megavoxel = 300 if self.samples[wildcards.sample].solver.operator == "fourier" else 130
        return self.memory(1000 + CUDA_MB * self.gpus(wildcards), per_megavoxel)(wildcards, attempt)

    def figure_memory(self, wildcards: Any, attempt: int) -> int:
        dpi = self.samples[wildcards.sample].report.dpi
        return self.memory(1000 + FIGURE_MB * dpi**2, per_megavoxel=40)(wildcards, attempt)

    def gpus(self, wildcards: Any) -> int:
        """`auto` asks for a GPU when the run was given some, with `--resources gpu=N`."""
        device = self.samples[wildcards.sample].device
        offered = self.workflow.global_resources.get("gpu")
        return int(device.startswith("cuda") or (device == "auto" and bool(offered and offered.value)))

    def threads(self, wildcards: Any) -> int:
        return GPU_THREADS if self.gpus(wildcards) else MOST_THREADS

    def refit_threads(self, wildcards: Any) -> int:
        """Two refits, or a series' states, run side by side: processes share cores better than threads do."""
        states = self._beside.get(wildcards.sample)
        if self.workflow.remote_exec or not self.workflow.local_exec:
            return 1 if states else self.threads(wildcards)
        cores = self.workflow.resource_settings.cores or 1
        return min(self.threads(wildcards), max(cores // (states or 2), 1))

    def search_threads(self, wildcards: Any) -> int:
        return self.threads(wildcards) if self.samples[wildcards.sample].plan[0].published else 1

    def search_minutes(self, wildcards: Any, attempt: int) -> int:
        sample = self.samples[wildcards.sample]
        attempts = 1 if sample.plan[0].published else sample.search.attempts
        return math.ceil(attempt * (10 + attempts * _minutes(sample, sample.plan[0])))

    def epoch_minutes(self, wildcards: Any, attempt: int) -> int:
        sample = self.samples[wildcards.sample]
        return math.ceil(attempt * (10 + _minutes(sample, sample.plan[int(wildcards.epoch) - 1])))

    def refit_minutes(self, wildcards: Any, attempt: int) -> int:
        sample = self.samples[wildcards.sample]
        return math.ceil(attempt * sum(10 + _minutes(sample, e) for e in sample.plan[1:] or sample.plan))

    def half_minutes(self, wildcards: Any, attempt: int) -> int:
        return self.search_minutes(wildcards, attempt) + self.refit_minutes(wildcards, attempt)

    def follow_minutes(self, wildcards: Any, attempt: int) -> int:
        """With time to search anew."""
        return self.half_minutes(wildcards, attempt) + 2 * self.refit_minutes(wildcards, attempt)

    def series_memory(self, wildcards: Any, attempt: int) -> int:
        return attempt * (SNAKEMAKE_MB + 2000 + STATE_MB * len(self.series[wildcards.series]))

    def series_minutes(self, wildcards: Any, attempt: int) -> int:
        return attempt * (15 + len(self.series[wildcards.series]) // 4)

    def leave_one_out_minutes(self, wildcards: Any, attempt: int) -> int:
        return self.refit_minutes(wildcards, attempt) * len(scan_voxels(self.samples[wildcards.sample]))

    def retrieval_minutes(self, wildcards: Any, attempt: int) -> int:
        settings = self.samples[wildcards.sample].analysis.retrieval
        iterations = sum(step.iterations for step in settings.recipe) * (1 + settings.trials / 16)
        return self.scaled(10, iterations * MINUTES_PER_MEGAVOXEL / 2)(wildcards, attempt)


def scan_voxels(sample: Sample) -> list[int]:
    """The most voxels that each scan holds."""
    if simulated := sample.simulated:
        window = map(min, simulated.window, sample.crop.shape) if simulated.raw else simulated.window
        return [math.prod(window)] * simulated.scans
    if sample.prepared:
        return _prepared_voxels(sample.prepared.path)
    assert sample.measured
    windows = [
        sample.measured.completed(scan, sample.crop).crop or sample.crop for scan in sample.measured.scans
    ]
    return [math.prod(window.shape) // math.prod(window.bin) for window in windows]


def _minutes(sample: Sample, epoch: Epoch) -> float:
    voxels = scan_voxels(sample)
    scans = len(voxels) if epoch.scans_per_minibatch == "all" else min(epoch.scans_per_minibatch, len(voxels))
    megavoxels = max(voxels) / 1e6 * SHARE_OF_VOXELS.get(str(epoch.resolution), 1)
    slowness = FOURIER_SLOWNESS if sample.solver.operator == "fourier" else 1
    return epoch.minibatches * epoch.iterations * scans * megavoxels * MINUTES_PER_MEGAVOXEL * slowness


@cache
def _prepared_voxels(path: Path) -> list[int]:
    import h5py

    def largest(node: Any) -> int:
        return node.size if isinstance(node, h5py.Dataset) else max(map(largest, node.values()), default=0)

    try:
        with h5py.File(path, "r", locking=False) as file:
            return [largest(scan) for scan in file["scans"].values()] or [USUAL_SCAN]
    except (OSError, KeyError, AttributeError, TypeError, RecursionError):
        return [USUAL_SCAN]  # the job that loads the file says what is wrong with it
