"""Local jobs as forks of one process that has imported the large libraries already.

A new interpreter spends one to three seconds on imports, which is more than most stages need for their
work. Forked or not, a job is a process of its own that runs the same script with the same threads.
"""

import multiprocessing
import os
import runpy
import signal
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import connection, forkserver
from typing import Any

from .memory import HUGE_PAGES

_POLLING = threading.Lock()


@contextmanager
def forked_jobs(start_now: bool, draws: bool = False) -> Iterator[None]:
    """While this is open, Snakemake forks its Python scripts unless they need an environment of their own.

    The server starts with the first job, or with `start_now` while Snakemake itself is still loading.
    If the run `draws` a report, the server imports what that needs too.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        [f"{__package__}.{name}" for name in ["preload", "preload_report"][: 1 + draws]]
    )
    os.environ.setdefault(*HUGE_PAGES)
    if start_now:
        with suppress(OSError):
            forkserver.ensure_running()
    from snakemake.script import PythonScript

    execute_anew = PythonScript.execute_script

    def execute(script: Any, fname: str, edit: bool = False) -> None:
        if script.conda_env or script.container_img or script.env_modules or script.bench_record:
            return execute_anew(script, fname, edit)
        process = context.Process(target=_run, args=(fname, script.threads, dict(os.environ)))
        try:
            status = exit_status(process)
        except (OSError, EOFError):  # no socket could be made, or the server was killed
            return execute_anew(script, fname, edit)
        if status:
            raise subprocess.CalledProcessError(status, fname)

    PythonScript.execute_script = execute  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        PythonScript.execute_script = execute_anew  # type: ignore[method-assign]
        _stop_server()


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
    server: Any = forkserver._forkserver
    if server._forkserver_pid:
        os.kill(server._forkserver_pid, signal.SIGKILL)
        server._stop()


def _run(script: str, threads: int, environment: dict[str, str]) -> None:
    from .preload import use_threads

    multiprocessing.set_start_method("fork", force=True)  # or Blosc's lock has a name, and outlives the job
    os.environ.update(environment)
    use_threads(threads)
    runpy.run_path(script, run_name="__main__")
