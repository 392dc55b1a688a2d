"""The wrapper around every script, run on small scripts of its own."""

import json
import os
import subprocess
import sys

import pytest

from mrbcdi.pipeline.job import SNAKEMAKE_PID

SCRIPT = """
import errno, json, pathlib, sys, numpy
from types import SimpleNamespace as Space
from mrbcdi.errors import MrbcdiError
from mrbcdi.pipeline.job import run
from mrbcdi.pipeline.order import Order

def write(job):
    pathlib.Path("gold/out").mkdir(exist_ok=True)
    pathlib.Path("gold/out/zarr.json").write_text(json.dumps({"attributes": {"provenance": job.provenance}}))

def main(job):
    print("working", flush=True)
    exec(sys.argv[1])

param = Order("test", "0", {"seed": sys.argv[2]}, None)
given = {"input": [], "output": ["gold/out"], "log": ["gold/logs/step.log"], "threads": 1, "resources": {}}
run(main, Space(**given, wildcards=Space(), params=Space(job=param)))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "gold" / "logs").mkdir(parents=True)

    def start(body, seed="0", **options):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        command = [sys.executable, "-c", SCRIPT, body, seed]
        return subprocess.Popen(command, cwd=tmp_path, text=True, **pipes, **options)

    return start


def test_numpys_threads_leave_the_cores_to_the_job(start):
    pools = "__import__('threadpoolctl').ThreadpoolController().select(internal_api='openblas').info()"
    job = start(f"print([p['num_threads'] for p in {pools}])", env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})
    assert set(json.loads(job.communicate()[0].splitlines()[1])) <= {1}


@pytest.mark.parametrize(
    ("fault", "cause", "traceback"),
    [
        ("MrbcdiError('scan 3 has no counts')", "scan 3 has no counts", False),
        ("OSError(errno.ENOSPC, 'No space left')", "cannot write: No space left", False),
        ("MemoryError()", "out of memory", False),
        ("KeyError('x')", "KeyError: 'x'", True),
    ],
)
def test_the_cause_ends_both_the_terminal_and_the_log(start, tmp_path, fault, cause, traceback):
    job = start(f"raise {fault}")
    output = job.communicate()[0]
    assert job.returncode == 1
    assert output.splitlines()[-1].startswith(f"[gold step] Error: {cause}")
    assert (tmp_path / "gold/logs/step.log").read_text().splitlines()[-1].startswith(f"Error: {cause}")
    assert ("Traceback" in output) == traceback


@pytest.mark.parametrize(("seed", "made_again"), [("0", False), ("1", True)])
def test_a_job_waits_for_its_predecessor_and_keeps_a_store_that_serves(start, seed, made_again):
    earlier = start("input(); write(job)")
    assert earlier.stdout.readline() == "working\n"
    later = start("write(job)", seed)
    assert "waiting" in later.stdout.readline()
    earlier.communicate("\n")
    with later:
        assert ("working" in later.stdout.read()) == made_again
    assert later.returncode == 0


def test_a_job_ends_when_its_snakemake_is_killed(start):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as snakemake:
        job = start("import time; time.sleep(60)", env=os.environ | {SNAKEMAKE_PID: str(snakemake.pid)})
        assert job.stdout.readline() == "working\n"
        snakemake.kill()
    assert "interrupted" in job.communicate()[0]


FORKS = """
import multiprocessing, sys, time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import forkserver
from mrbcdi.pipeline.warm import exit_status

read, context = forkserver.read_signed, multiprocessing.get_context("forkserver")
forkserver.read_signed = lambda pipe: time.sleep(0.02) or read(pipe)  # so that the threads meet
with ThreadPoolExecutor(4) as pool:
    print(*pool.map(exit_status, [context.Process(target=sys.exit, args=(n % 2,)) for n in range(16)]))
"""


def test_a_job_that_ends_as_another_starts_keeps_its_exit_status():
    assert subprocess.check_output([sys.executable, "-c", FORKS], text=True).split() == ["0", "1"] * 8


SHARED_OUT = """
import os, time
from mrbcdi.pipeline.forks import share_out
first, taken, begun = os.getpid(), pathlib.Path("taken{failing}"), pathlib.Path("begun{failing}")
def work(name):
    if os.getpid() != first and not taken.exists():
        pathlib.Path("by_copy").write_text(name)
        taken.touch()
    if os.getpid() == first:
        begun.touch()
    while not (taken.exists() and begun.exists()):
        time.sleep(0.01)
    if {failing} and name == pathlib.Path("by_copy").read_text():
        raise MrbcdiError("no figure")
    pathlib.Path(name).write_text(str(os.getpid()))
share_out(work, list("abcde"), 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_work_that_is_shared_out_is_all_done_and_a_copys_failure_is_the_jobs(start, tmp_path):
    body = f"exec({SHARED_OUT!r}.format(failing=%r), globals())"
    assert start(body % False).wait() == 0
    assert len({(tmp_path / name).read_text() for name in "abcde"}) == 2
    failed = start(body % True, seed="1")
    assert "Error: no figure" in failed.communicate()[0]
    assert failed.returncode == 1
