"""Which jobs Snakemake plans after each kind of change.

Planning reads no results, so empty outputs stand in for them, recorded by Snakemake's own --touch.
"""

import copy
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
import tifffile

from mrbcdi.config.simulated import Simulated
from mrbcdi.simulate.raw import write_raw

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def done(new_project):
    """A simulated and a measured sample, up to date for the target `all`."""
    project = new_project()
    settings = Simulated(size_nm=100, reflections=2, window=(16, 16, 16), oversampling=2.5)
    project.config["samples"]["raw"] = write_raw(project.folder / "data", settings)
    project.jobs = project.planned()
    for job in project.jobs.values():
        for output in job["output"].split(", "):
            path = project.folder / output
            path.parent.mkdir(parents=True, exist_ok=True)
            path.mkdir(exist_ok=True) if path.suffix in (".zarr", "") else path.touch()
    project.run("--touch", "--forceall")
    return project


@pytest.fixture
def project(done):
    return copy.deepcopy(done)


@pytest.fixture
def installed(project, tmp_path):
    """A new copy of the code in another place, which the project now runs."""
    for folder in ("src", "workflow", "config"):
        shutil.copytree(ROOT / folder, tmp_path / folder, copy_function=shutil.copy)
    project.environment["PYTHONPATH"] = str(tmp_path / "src")
    return tmp_path


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@contextmanager
def restored(path):
    content, status = path.read_bytes(), path.stat()
    try:
        yield path
    finally:
        path.write_bytes(content)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def jobs(project, sample, but=()):
    return {job for job in project.jobs if job.startswith(f"{sample}/") and job.split("/")[1] not in but}


def plots(sample):
    return {f"{sample}/figures", f"{sample}/page"}


def test_no_change_reruns_nothing_with_either_command(project):
    assert not project.planned()
    plain = ("snakemake", "--snakefile", ROOT / "workflow" / "Snakefile", "--configfile", "config.yaml")
    assert not project.planned(command=plain)


def test_a_reinstall_with_touched_scripts_reruns_nothing(project, installed):
    for script in (installed / "workflow" / "scripts").iterdir():
        script.touch()
    assert f"{installed}/workflow" in (output := project.run("--dry-run"))
    assert "Nothing to be done" in output


def test_a_plot_setting_reruns_figures_and_report(project):
    project.config["samples"]["tiny"]["report"] = {"dpi": 77}
    assert set(project.planned()) == plots("tiny")


def test_the_plotting_code_reruns_figures_and_report(project, installed):
    append(installed / "src/mrbcdi/report/slices.py", "EDITED = True\n")
    assert set(project.planned()) == plots("tiny") | plots("raw")


def test_an_epochs_settings_rerun_it_and_what_follows(project):
    plan = project.config["samples"]["tiny"]["plan"] = copy.deepcopy(project.config["plan"])
    plan[1]["iterations"] += 1
    earlier = ("simulate", "crop", "geometry", "start_1", "start_2", "keep_best")
    assert set(project.planned()) == jobs(project, "tiny", but=earlier)


def test_one_scans_frames_rerun_its_crop_and_no_other(project):
    with restored(next(project.folder.glob("data/frames/*S0002/*7.tif"))) as frame:
        tifffile.imwrite(frame, tifffile.imread(frame) + 1)
        assert set(project.planned()) == jobs(project, "raw", but=["crop_1"])


def test_one_scans_crop_settings_rerun_its_crop_and_no_other(project):
    project.config["samples"]["raw"]["measured"]["scans"][0]["crop"] = {"shape": [12, 12, 12]}
    assert set(project.planned()) == jobs(project, "raw", but=["crop_2"])


def test_a_scan_appended_to_the_spec_file_reruns_nothing(project):
    with restored(Path(project.config["samples"]["raw"]["measured"]["spec"])) as spec:
        append(spec, "\n#S 3 " + spec.read_text().partition("#S 2 ")[2])
        shutil.copytree(next(spec.parent.glob("frames/*S0002")), spec.parent / "frames/simulated_S0003")
        assert not project.planned()


def test_the_solvers_code_reruns_the_epochs_but_no_loading_or_cropping(project, installed):
    append(installed / "src/mrbcdi/solve/epoch.py", "EDITED = True\n")
    assert set(project.planned()) == jobs(project, "tiny", but=["simulate", "crop", "geometry"]) | jobs(
        project, "raw", but=["crop_1", "crop_2", "orient", "geometry"]
    )


def test_a_new_sample_runs_only_that_sample(project):
    project.config["samples"]["new"] = project.config["samples"]["tiny"]
    assert set(project.planned()) == {job.replace("tiny/", "new/") for job in jobs(project, "tiny")}
