"""What a job that optimises needs: its threads, its device and its checkpoint."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from .. import store
from ..checkpoint import Checkpoint
from ..config.solver import Solver
from ..data import Geometry
from ..errors import MrbcdiError
from ..provenance import digest
from ..solve.device import choose_device, device_name
from ..solve.fitting import Fitting, Journal
from .gpus import claim_gpu, may_take_a_gpu
from .job import Job, log


@contextmanager
def optimising(job: Job) -> Iterator[Fitting]:
    """Write the job's store inside: leaving clears the checkpoint."""
    device = claim_machine(job)
    path = Path(job.output[0]).with_suffix(".checkpoint.npz")
    checkpoint = Checkpoint(path, digest(job.provenance), _checkpoint_seconds())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: checkpoint.stop())
    try:
        geometry, solver = store.load(job.input.geometry, Geometry), Solver(**job.settings["solver"])
        seed, substrate = job.settings["seed"], job.settings.get("substrate")
        yield Fitting(geometry, solver, seed, device, Journal(checkpoint), substrate)
    except torch.OutOfMemoryError as error:
        raise MemoryError(f"on {device}") from error
    if checkpoint.stopping:
        raise KeyboardInterrupt  # Snakemake will not count this store, so the checkpoint must stay
    checkpoint.clear()


def claim_machine(job: Job) -> str:
    """Set up threads, and give the job's device, which its log and its provenance then name."""
    torch.set_num_threads(job.threads)
    name = job.settings["device"]
    if name == "auto" and not job.gpus and not may_take_a_gpu():
        name = "cpu"
    if job.gpus and name in ("auto", "cuda") and torch.cuda.device_count() > 1:
        name = f"{name}:{claim_gpu(torch.cuda.device_count())}"
    device = choose_device(name)
    job.provenance["device"] = device_name(device)
    log.info("on %s", job.provenance["device"])
    return str(device)


def _checkpoint_seconds() -> float:
    text = os.environ.get("MRBCDI_CHECKPOINT_SECONDS", "60")
    try:
        return float(text)
    except ValueError:
        raise MrbcdiError(f"MRBCDI_CHECKPOINT_SECONDS should be a number, not {text!r}") from None
