import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
HEAVY = {"torch", "scipy", "zarr", "matplotlib", "xrayutilities"}


def test_the_built_in_crystal_plans_without_the_large_libraries(project):
    project.environment["PYTHONPROFILEIMPORTTIME"] = "1"
    output = project.run("--dry-run", "--profile", "laptop", command=("mrbcdi", "run"))
    assert "results/gold/report.html" in output
    imported = set(re.findall(r"^import time:.*\| +(\w+)$", output, re.MULTILINE))
    assert "snakemake" in imported and not imported & HEAVY


def test_a_users_samples_replace_the_default_and_paths_start_at_the_config(project):
    folder = project.folder / "else where"
    folder.mkdir(parents=True)
    (folder / "$(scans) é.h5").touch()
    (folder / "my.yaml").write_text("samples: {au: {prepared: {path: $(scans) é.h5}}}", encoding="utf-8-sig")
    jobs = project.planned("--cores", "1", "else where/my.yaml", "reconstruct", command=("mrbcdi", "run"))
    assert "au/load" in jobs
    assert {job.split("/")[0] for job in jobs} == {"au"}


def test_a_target_may_follow_an_option(project):
    assert set(project.planned("--cores", "1", "results/tiny/stages/loaded.zarr")) == {"tiny/simulate"}


def test_a_wrong_config_gets_one_message_before_any_job(project):
    project.config["serch"] = project.config.pop("search")
    output = project.run(fails=True)
    assert output.splitlines()[-1].endswith("config.yaml: serch: unknown key. Did you mean search?")
    assert "Traceback" not in output and not (project.folder / "results").exists()


def test_the_workflow_imports_as_a_module(project):
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "clusters.md").read_text(), re.DOTALL)[1]
    project.folder.mkdir()
    (project.folder / "Snakefile").write_text(example)
    project.config = {"mrbcdi": project.config, "mine": 1}
    assert {"tiny/epoch_3", "tiny/finish"} <= set(project.planned(command=("snakemake",)))


def test_help_names_the_targets():
    command = [Path(sys.executable).with_name("mrbcdi"), "run", "--help"]
    assert "reconstruct" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_conda_file_pins_every_dependency_as_the_constraints_do():
    pins = dict(re.findall(r"^([\w-]+)==(.*)", (ROOT / "constraints.txt").read_text().lower(), re.MULTILINE))
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    names = [re.match(r"([\w-]+)(\[\w+\])?", requirement) for requirement in wanted]
    listed = yaml.safe_load((ROOT / "workflow/envs/mrbcdi.yaml").read_text())["dependencies"][-1]["pip"]
    assert sorted(listed) == sorted(f"{name[0]}=={pins[name[1]]}" for name in names)


WITH_ANOTHER_SNAKEMAKE = """
from snakemake.script import PythonScript
{}
from mrbcdi.cli import main
main()
"""
RENAMED = """
plain = PythonScript.execute_script
PythonScript.execute_script = lambda self, *, file: plain(self, file)
evaluate = PythonScript.evaluate
def by_keyword(self, edit=False):
    self.execute_script = lambda file, edit: type(self).execute_script(self, file=file)
    evaluate(self, edit)
PythonScript.evaluate = by_keyword
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(("change", "forked"), [("", True), (RENAMED, False)])
def test_jobs_are_plain_scripts_under_a_snakemake_that_calls_them_in_another_way(project, change, forked):
    project.environment["PYTHONPROFILEIMPORTTIME"] = "1"
    command = ("python", "-c", WITH_ANOTHER_SNAKEMAKE.format(change), "run", "config.yaml")
    output = project.run("results/tiny/stages/loaded.zarr", command=command)
    assert (project.folder / "results/tiny/stages/loaded.zarr/zarr.json").exists()
    assert len(re.findall(r"\| +mrbcdi.pipeline.job$", output, re.MULTILINE)) == (2 if forked else 3)
