"""What every script runs inside: a log, progress on the terminal, provenance and clear failures."""

import errno
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from threadpoolctl import ThreadpoolController

from ..errors import MrbcdiError
from ..provenance import checksum, digest, stored_provenance, versions
from .locks import hold
from .memory import keep_freed_memory
from .order import Order
from .outdated import OUTDATED, clear, set_aside
from .owners import leave_record

ERROR = "Error: "
"""Starts the last entry in the log of a job that failed."""

DONE = "done in "
"""Starts that of a job that succeeded."""

INTERRUPTED = "interrupted. The same command carries on from here."
SILENT = "left no message. It was killed: out of memory, out of time, or cancelled."

SNAKEMAKE_PID = "MRBCDI_SNAKEMAKE_PID"
"""The environment variable that names the process which started the job."""

BRIEF = "MRBCDI_BRIEF"
"""The one which keeps all but the failures of a sample's jobs off the terminal."""

log = logging.getLogger("mrbcdi")


class Job:
    """A script's view of its job. `input`, `output` and `wildcards` are Snakemake's own."""

    def __init__(self, snakemake: Any) -> None:
        self.input, self.output, self.wildcards = snakemake.input, snakemake.output, snakemake.wildcards
        self.threads: int = snakemake.threads
        self.gpus: int = snakemake.resources.get("gpu") or 0
        self.order: Order = snakemake.params.job
        self.settings: dict[str, Any] = self.order.settings

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """What made this job's stores. A script adds to `inputs` the checksums of undeclared files."""
        return self.order | {
            "settings": self.settings,
            "key": self.order.key,
            "seed": self.settings.get("seed", (self.settings.get("simulated") or {}).get("seed")),
            "inputs": {str(path): checksum(path) for path in self.input},
            "threads": self.threads,
            "versions": versions(),
        }


def run(main: Callable[[Job], None], snakemake: Any) -> NoReturn:
    """Run a script's `main`, and end the process."""
    started, status = time.monotonic(), 1
    keep_freed_memory()
    # NumPy's products are small, and after each its idle threads would spin on the cores that torch needs.
    ThreadpoolController().select(internal_api="openblas").limit(limits=1)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_stop_with_snakemake, daemon=True).start()
    try:
        _start_logging(
            Path(snakemake.log[0]), BRIEF in os.environ and bool(snakemake.wildcards.get("sample"))
        )
        job, folder = Job(snakemake), Path(snakemake.log[0]).parents[1]
        if set_aside(folder, job.order["stage"]):
            log.info("what shows the earlier result waits in %s until it is made again", folder / OUTDATED)
        if not _made_by_earlier_job(job):
            main(job)
        clear(folder, job.output)
        leave_record(folder, job.order.owner)
        log.info("%s%.1f s", DONE, time.monotonic() - started)
        status = 0
    except KeyboardInterrupt:
        log.error("%s%s", ERROR, INTERRUPTED)
    except (MrbcdiError, OSError, MemoryError) as error:
        log.error("%s%s", ERROR, _cause(error))
    except Exception as error:
        log.exception("this is a fault in mrbcdi; please report it with these lines")
        log.error("%s%s: %s", ERROR, type(error).__name__, error)
    # Everything is written and closed, and tearing down torch would take longer than many a job.
    logging.shutdown()
    sys.stdout.flush()
    os._exit(status)


def failures(logs: Iterable[Path]) -> dict[Path, str]:
    """The cause, for each of these logs whose job did not succeed."""
    causes = {}
    for path in sorted(logs):
        text = "\n" + path.read_text(encoding="utf-8", errors="replace")
        _, failed, cause = text.rpartition(f"\n{ERROR}")
        if f"\n{DONE}" not in text:
            causes[path] = cause.strip() if failed else SILENT
    return causes


def describe_failures(causes: dict[Path, str]) -> str:
    return "\n".join(f"{ERROR}{path.parents[1].name}, {path.stem}: {cause}" for path, cause in causes.items())


def _start_logging(path: Path, brief: bool) -> None:
    """To the terminal, and to `path`, which is results/<sample>/logs/<job>.log."""
    logging.raiseExceptions = False  # a full disk is reported once, by the write that matters
    log.setLevel(logging.INFO)
    terminal = logging.StreamHandler()
    terminal.setFormatter(logging.Formatter(f"[{path.parents[1].name} {path.stem}] %(message)s"))
    terminal.setLevel(logging.ERROR if brief else logging.INFO)
    log.addHandler(terminal)
    file = logging.FileHandler(path, "w", encoding="utf-8", errors="backslashreplace")
    log.addHandler(file)
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").handlers = [terminal, file]


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"out of memory {error}".strip() + ". Crop or bin the scans, or use a coarser plan."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"cannot write: {error.strerror}. Free some space; the same command then carries on."
    return str(error)


def _stop_with_snakemake() -> None:
    """A job whose Snakemake was killed saves its work and ends, since nothing would record its result."""
    if SNAKEMAKE_PID in os.environ:
        try:
            while True:
                os.kill(int(os.environ[SNAKEMAKE_PID]), 0)
                time.sleep(1)
        except ProcessLookupError:
            os.kill(os.getpid(), signal.SIGTERM)


def _made_by_earlier_job(job: Job) -> bool:
    """A cluster's job can outlive the run that submitted it. Wait for it, and keep what serves."""
    name = "job-" + digest(str(job.output[0]))[:16]
    if hold(name):
        return False
    log.info("waiting for a job of an earlier run, which is still making %s", job.output[0])
    hold(name, wait=True)
    stored = [stored_provenance(path) or {} for path in job.output]
    inputs = job.provenance["inputs"].items()
    return all(each.get("key") == job.order.key and inputs <= each["inputs"].items() for each in stored)
