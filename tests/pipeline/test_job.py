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
    exec(sys.argv[1], globals() | {'job': job})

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


def shared_out(work):
    """A job's body. The two copies meet before each item, so that both take part."""
    return f"""
import multiprocessing, os, time
from mrbcdi.pipeline.forks import share_out
meeting = multiprocessing.get_context("fork").Barrier(2)
def work(name):
    meeting.wait()
    {work}
share_out(work, list("abcd"), 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
class TestSharingOut:
    def test_all_work_is_done_in_two_copies(self, start, tmp_path):
        assert start(shared_out("pathlib.Path(name).write_text(str(os.getpid()))")).wait() == 0
        assert len({(tmp_path / name).read_text() for name in "abcd"}) == 2

    @pytest.mark.parametrize(
        ("work", "cause"),
        [
            ("raise MrbcdiError('no figure')", "no figure"),
            ("os.kill(os.getpid(), 9)", "out of memory or killed"),
        ],
    )
    def test_a_copys_failure_is_the_jobs(self, start, work, cause):
        job = start(shared_out(f"if name == 'd': {work}"))
        assert f"Error: {cause}" in job.communicate()[0] and job.returncode == 1

    def test_the_copies_end_when_the_job_is_killed(self, start):
        job = start(shared_out("print('drawing', flush=True); time.sleep(600)"))
        assert [job.stdout.readline() for _ in range(2)][-1].startswith("drawing")
        job.kill()
        job.communicate(timeout=60)  # which ends once no process holds the output
