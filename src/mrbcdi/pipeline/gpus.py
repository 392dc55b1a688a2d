"""One job to a GPU on a machine with several."""

import os
import socket
import subprocess

from .locks import hold

SHARED_OUT = "MRBCDI_GPUS_ARE_SHARED_OUT"
"""Set in the environment of jobs whose GPUs Snakemake counts."""
BATCH_JOBS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID", "OAR_JOB_ID")


def may_take_a_gpu() -> bool:
    """Without having asked for one. A batch system names those that it gives, and may not hide the rest."""
    in_batch = any(name in os.environ for name in BATCH_JOBS)
    return SHARED_OUT not in os.environ and (not in_batch or "CUDA_VISIBLE_DEVICES" in os.environ)


def count_gpus() -> int:
    """The GPUs that jobs can see, found without importing torch."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return sum(name.strip() not in ("", "-1") for name in visible.split(","))
    try:
        listing = subprocess.run(["nvidia-smi", "--list-gpus"], capture_output=True, text=True).stdout
    except OSError:
        return 0
    return sum(line.startswith("GPU ") for line in listing.splitlines())


def claim_gpu(count: int) -> int:
    """The index of a GPU that no other job of this folder is using. If all are taken, wait for one."""
    names = [f"gpu-{socket.gethostname()}-{index}" for index in range(count)]
    index = next((i for i, name in enumerate(names) if hold(name)), None)
    if index is None:
        index = os.getpid() % count
        hold(names[index], wait=True)
    return index
