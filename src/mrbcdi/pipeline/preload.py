"""What the process that local jobs are forked from imports for them. See `warm`."""

import gc
import importlib
import os

MODULES = (
    "h5py",
    "scipy.fft",
    "scipy.ndimage",
    "scipy.optimize",
    "scipy.spatial.transform",
    "threadpoolctl",
    "torch",
    "zarr",
    "mrbcdi.config.sample",
    "mrbcdi.pipeline.optimise",
    "mrbcdi.pipeline.warm",
    "mrbcdi.uncertainty.halves",
)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def use_threads(count: int) -> None:
    """Give a forked job what Snakemake gives a new interpreter through the environment."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(count)))
    if count > 1:
        importlib.import_module("torch").set_num_threads(count)


def load(modules: tuple[str, ...]) -> None:
    gc.disable()
    for module in modules:
        importlib.import_module(module)
    gc.freeze()  # a job's collector then leaves the shared pages alone
    gc.enable()


use_threads(1)  # a process must start no threads before it forks
load(MODULES)
