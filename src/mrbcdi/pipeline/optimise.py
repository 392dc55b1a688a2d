"""What a job that optimises needs: its threads, its device and its checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from ..checkpoint import Checkpoint
from .checksum import digest
from .job import Job


@contextmanager
def optimising(job: Job) -> Iterator[tuple[str, Checkpoint]]:
    """Gives the device and the checkpoint. Write the job's store inside: leaving clears the checkpoint."""
    torch.set_num_threads(job.threads)
    output = Path(job.output[0])
    checkpoint = Checkpoint(output.with_suffix(".checkpoint.npz"), digest(job.provenance))
    yield job.settings["device"], checkpoint
    checkpoint.clear()
