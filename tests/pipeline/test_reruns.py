"""Which jobs Snakemake plans after each kind of change.

Planning reads no results, so empty outputs stand in for them, recorded by Snakemake's own --touch.
"""

import copy
import json
import shutil
from pathlib import Path

import pytest
import tifffile

from mrbcdi.config.simulated import Simulated
from mrbcdi.pipeline.outdated import set_aside
from mrbcdi.simulate.raw import write_raw

ROOT = Path(__file__).parents[2]
SIMULATED, MEASURED = ("untouched", "plot", "epoch", "lost"), ("frames", "crop", "spec")
PLOTS = {"figures", "page"}
INPUT = {"simulate", "crop", "crop_1", "crop_2", "orient", "geometry"}
WITHOUT_PAUSES = (  # --touch would sleep a tenth of a second for each job
    "from snakemake.executors.touch import Executor; Executor.SLEEPING_TIME = 0; "
    "from mrbcdi.cli import main; main()"
)


def by_sample(jobs):
    found = {}
    for sample, name in (job.split("/") for job in jobs):
        if name != "overview":
            found.setdefault(sample, set()).add(name)
    return found


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture(scope="module")
def done(new_project):
    """A project that is up to date for the target `all`. Its samples are named for what will be changed."""
    project = new_project()
    samples = project.config["samples"] = dict.fromkeys(SIMULATED, project.config["samples"]["tiny"])
    raw = write_raw(project.folder / "raw", Simulated(size_nm=100, reflections=2, window=(16, 16, 16)))
    for name in MEASURED:
        shutil.copytree(project.folder / "raw", project.folder / name)
        for key in ("spec", "frames"):
            raw["measured"][key] = f"{name}/{Path(raw['measured'][key]).name}"
        samples[name] = copy.deepcopy(raw)
    project.config = json.loads(json.dumps(project.config))
    jobs = project.planned()
    for output in (output for job in jobs.values() for output in job["output"].split(", ")):
        path = project.folder / output
        path.parent.mkdir(parents=True, exist_ok=True)
        path.mkdir() if path.suffix == ".zarr" else path.touch()
    project.run("--touch", "--forceall", command=("python", "-c", WITHOUT_PAUSES, "run", "config.yaml"))
    project.jobs = by_sample(jobs)
    return project


@pytest.fixture(scope="module")
def changed(done):
    """The jobs planned after one change to each sample."""
    project = copy.deepcopy(done)
    samples, folder = project.config["samples"], project.folder
    samples["new"] = samples["untouched"]
    samples["plot"]["report"] = {"dpi": 77}
    samples["epoch"]["plan"] = copy.deepcopy(project.config["plan"])
    samples["epoch"]["plan"][1]["iterations"] += 1
    samples["crop"]["measured"]["scans"][0]["crop"] = {"shape": [12, 12, 12]}

    spec = folder / samples["spec"]["measured"]["spec"]
    append(spec, "\n#S 3 " + spec.read_text().split("#S 2 ")[1])
    shutil.copytree(next(folder.glob("spec/frames/*S0002")), folder / "spec/frames/simulated_S0003")

    frame = next(folder.glob("frames/frames/*S0002/*7.tif"))
    original = frame.rename(folder / "original.tif")
    tifffile.imwrite(frame, tifffile.imread(original) + 1)
    lost = [folder / "results/lost" / name for name in ("tables/voids.csv", "exports/dislocations.vtp")]
    for path in lost:
        path.rename(path.with_suffix(".away"))
    planned = by_sample(project.planned())
    for path in lost:
        path.with_suffix(".away").rename(path)
    original.replace(frame)
    return planned


@pytest.fixture
def reinstalled(done, tmp_path):
    """The project, run by a copy of the code in `tmp_path`. All its files are newer than the results."""
    for folder in ("src", "workflow", "config", "profiles"):
        shutil.copytree(ROOT / folder, tmp_path / folder, copy_function=shutil.copy)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    project = copy.deepcopy(done)
    project.environment["PYTHONPATH"] = str(tmp_path / "src")
    return project


def test_no_change_reruns_nothing_under_plain_snakemake_either(done):
    plain = ("snakemake", "--snakefile", ROOT / "Snakefile", "--configfile", "config.yaml")
    assert "Nothing to be done" in done.run("--dry-run", command=plain)


def test_a_reinstall_with_touched_scripts_reruns_nothing(reinstalled, tmp_path):
    output = reinstalled.run("--dry-run")
    assert f"{tmp_path}/profiles" in output and "Nothing to be done" in output


def test_the_plotting_code_reruns_figures_and_report(reinstalled, tmp_path):
    append(tmp_path / "src/mrbcdi/report/slices.py", "EDITED = True\n")
    assert by_sample(reinstalled.planned()) == dict.fromkeys(reinstalled.jobs, PLOTS)


def test_the_solvers_code_reruns_the_epochs_but_no_loading_or_cropping(reinstalled, tmp_path):
    append(tmp_path / "src/mrbcdi/solve/descent.py", "EDITED = True\n")
    assert by_sample(reinstalled.planned()) == {name: jobs - INPUT for name, jobs in reinstalled.jobs.items()}


def test_a_plot_setting_reruns_figures_and_report(changed):
    assert changed["plot"] == PLOTS


def test_an_epochs_settings_rerun_it_and_what_follows(done, changed):
    assert {"epoch_2", "epoch_3", "finish"} < changed["epoch"]
    assert changed["epoch"] == done.jobs["epoch"] - INPUT - {"start_1", "start_2", "keep_best"}


def test_one_scans_frames_rerun_its_crop_and_no_other(done, changed):
    assert done.jobs["frames"] - changed["frames"] == {"crop_1"}


def test_one_scans_crop_settings_rerun_its_crop_and_no_other(done, changed):
    assert done.jobs["crop"] - changed["crop"] == {"crop_2"}


def test_a_scan_appended_to_the_spec_file_reruns_nothing(changed):
    assert "spec" not in changed


def test_a_deleted_table_or_export_is_made_again(changed):
    assert changed["lost"] == {"tables", "export"}


def test_a_new_sample_runs_only_that_sample(done, changed):
    assert changed["new"] == done.jobs["untouched"]
    assert "untouched" not in changed


def test_a_job_sets_aside_just_what_snakemake_makes_from_its_output(project, tmp_path):
    project.config["analysis"] = {"phase_retrieval": {}}
    jobs = {
        name: [set(job.get(key, "").split(", ")) for key in ("input", "output")]
        for name, job in project.planned().items()
        if name.startswith("tiny/")
    }
    shown = {path for _, made in jobs.values() for path in made if ".zarr" not in path}

    def made_from(paths):
        following = [made for needed, made in jobs.values() if needed & paths]
        return set().union(*following, *map(made_from, following))

    for name, (_, made) in jobs.items():
        stage = name.removeprefix("tiny/").rstrip("_0123456789")
        for path in (tmp_path / stage / path for path in shown):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        set_aside(tmp_path / stage / "results/tiny", stage)
        moved = {path for path in shown if not (tmp_path / stage / path).exists()}
        assert moved == (set() if stage == "simulate" else made_from(made) & shown), stage


def test_the_overview_goes_with_what_it_shows_and_stays_while_a_new_sample_is_made(tmp_path):
    (tmp_path / "old").mkdir()
    for name in ("index.html", "old/summary.json"):
        (tmp_path / name).touch()
    for sample, stays in (("new", True), ("old", False)):
        set_aside(tmp_path / sample, "follow")
        assert (tmp_path / "index.html").exists() == stays
