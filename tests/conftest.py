import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from mrbcdi.pipeline.memory import keep_freed_memory

ROOT = Path(__file__).parents[1]
os.environ["OMP_NUM_THREADS"] = "1"  # the tests run side by side
keep_freed_memory()  # as the jobs do


class Project:
    """A working folder with a config, in which the workflow runs as a user would run it."""

    def __init__(self, folder):
        self.folder = folder
        self.config = yaml.safe_load((ROOT / "tests" / "tiny.yaml").read_text())
        self.environment = {}

    def start(self, *arguments, command=("mrbcdi", "run", "config.yaml"), **options):
        """Start a run in a process group of its own."""
        self.folder.mkdir(exist_ok=True)
        (self.folder / "config.yaml").write_text(yaml.safe_dump(self.config))
        return subprocess.Popen(
            [Path(sys.executable).with_name(command[0]), *command[1:], *arguments],
            cwd=self.folder,
            env=os.environ | self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            **options,
        )

    def run(self, *arguments, fails=False, **options):
        """Run to the end, and give what the terminal showed."""
        process = self.start(*arguments, **options)
        output = process.communicate(timeout=900)[0]
        assert bool(process.returncode) == fails and "leaked" not in output, output
        return output

    def planned(self, *arguments, **options):
        """The jobs of a dry run, as "sample/log name", each with the fields that Snakemake prints."""
        blocks = re.split(r"rule \w+:\n", self.run(*arguments, "--dry-run", **options))
        jobs = [dict(re.findall(r"^ +(\w+): (.*)", block, re.MULTILINE)) for block in blocks[1:]]
        return {"{0.parts[1]}/{0.stem}".format(Path(job["log"])): job for job in jobs if "log" in job}


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    return lambda: Project(tmp_path_factory.mktemp("run") / "beam time é")


@pytest.fixture
def brief_search(monkeypatch):
    """For tests that need no crystal to be found."""
    from mrbcdi.solve.rounds import Run

    whole = Run.round
    monkeypatch.setattr(Run, "round", lambda run, own, _, blur: whole(run, own, 2, blur))


@pytest.fixture
def project(new_project):
    return new_project()
