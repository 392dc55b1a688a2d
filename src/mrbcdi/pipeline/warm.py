"""Local jobs as forks of one process that has imported the large libraries already.

A new interpreter spends one to three seconds on imports, which is more than most stages need for their
work. Forked or not, a job is a process of its own that runs the same script with the same threads.

This is the one place that replaces a part of Snakemake. With a version that it does not fit, jobs are
plain scripts.
"""

import multiprocessing
import os
import runpy
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import connection, forkserver
from typing import Any

import psutil

from .memory import HUGE_PAGES

SCRIPTS_IMPORT = ("snakemake.iocontainers", "snakemake.logging")  # the server passes over any that is gone
OWN_SETTING = ("conda_env", "container_img", "env_modules", "bench_record", "shadow_dir")

_POLLING = threading.Lock()


@contextmanager
def forked_jobs(start_now: bool, draws: bool = False) -> Iterator[None]:
    """Around a process's one run: Snakemake forks its Python scripts unless they need a setting of their own.

    The server starts with the first job, or with `start_now` while Snakemake itself is still loading.
    If the run `draws` a report, the server imports what that needs too.
    """
    context = multiprocessing.get_context("forkserver")
    ours = [f"{__package__}.{name}" for name in ["preload", "preload_report"][: 1 + draws]]
    context.set_forkserver_preload([*ours, *SCRIPTS_IMPORT])
    os.environ.setdefault(*HUGE_PAGES)
    if start_now:
        with suppress(OSError):
            forkserver.ensure_running()
    with suppress(ImportError, AttributeError):
        from snakemake.script import PythonScript

        PythonScript.execute_script = _forking(context, PythonScript.execute_script)  # type: ignore[method-assign]
    try:
        yield
    finally:
        _stop_server()


def _forking(context: Any, execute_anew: Callable[..., None]) -> Callable[..., None]:
    def execute(script: Any, *arguments: Any, **options: Any) -> None:
        has_own_setting = any(getattr(script, name, True) for name in OWN_SETTING)
        if has_own_setting or not hasattr(script, "threads") or [*map(type, arguments)] != [str]:
            return execute_anew(script, *arguments, **options)
        process = context.Process(target=_run, args=(*arguments, script.threads, dict(os.environ)))
        try:
            status = exit_status(process)
        except (OSError, EOFError):  # no socket could be made, or the server was killed
            return execute_anew(script, *arguments, **options)
        if status:
            raise subprocess.CalledProcessError(status, *arguments)

    return execute


def exit_status(process: Any) -> int:
    """Start a process and wait for its end, while other threads may do the same.

    Starting one process polls all the others. Of two threads that read one exit status at the same time,
    the second finds none and records a failure, so they take turns.
    """
    with _POLLING:
        process.start()
    connection.wait([process.sentinel])
    with _POLLING:
        process.join()
    return process.exitcode


def _stop_server() -> None:
    """It may still be importing. Waiting for it makes the jobs' time and memory count as this command's."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if "multiprocessing.forkserver" in " ".join(child.cmdline()):
                child.kill()
                child.wait()


def _run(script: str, threads: int, environment: dict[str, str]) -> None:
    from .preload import use_threads

    multiprocessing.set_start_method("fork", force=True)  # or Blosc's lock has a name, and outlives the job
    os.environ.update(environment)
    use_threads(threads)
    runpy.run_path(script, run_name="__main__")
