"""A finished project that is moved, loses its raw data, or is run again in part or by another config."""

import copy
import shutil
from pathlib import Path

import pytest
import tifffile
import yaml

from mrbcdi.config.simulated import Simulated
from mrbcdi.provenance import checksum
from mrbcdi.simulate.raw import write_raw

SHOWN = {"report.html", "methods.txt", "summary.json", "figures", "tables", "exports"}


@pytest.fixture(scope="module")
def finished(new_project):
    project = new_project()
    simulated = Simulated(size_nm=130, reflections=2, window=(24, 24, 24), oversampling=2.5)
    sample = yaml.safe_load(yaml.safe_dump(write_raw(project.folder / "raw", simulated)))
    for key in ("spec", "frames", "dark", "whitefield"):
        sample["measured"][key] = f"raw/{Path(sample['measured'][key]).name}"
    project.config = {
        "search": {"starts": 1, "attempts": 1},
        "plan": [{"resolution": "coarse", "iterations": 20, "step_phase": 0.2}],
        "report": {"dpi": 50},
        "samples": {"gold": sample},
    }
    project.run()
    return project


@pytest.fixture
def moved(finished, tmp_path):
    """The same in another folder."""
    project = copy.deepcopy(finished)
    project.folder = shutil.copytree(finished.folder, tmp_path / "renamed")
    project.gold, project.sample = project.folder / "results/gold", project.config["samples"]["gold"]
    return project


def test_a_moved_project_reruns_nothing_with_or_without_snakemakes_records(moved):
    assert not moved.planned()
    shutil.rmtree(moved.folder / ".snakemake")
    assert not moved.planned()


def test_a_report_is_redrawn_with_no_frames_and_nothing_reruns_when_they_are_back(moved, finished):
    stages = checksum(moved.gold / "stages")
    shutil.rmtree(moved.folder / "raw/frames")
    (moved.folder / "raw/frames").mkdir()
    moved.config["report"]["dpi"] = 55
    assert "Keeping results/gold/stages/crops/1.zarr" in moved.run()
    assert checksum(moved.gold / "stages") == stages and not (moved.gold / "outdated").exists()
    assert "dpi: 55" in (moved.gold / "report.html").read_text("utf-8")

    shutil.rmtree(moved.folder / "raw")
    forced = moved.planned("--forceall")
    assert "gold/orient" in forced and not {"gold/crop_1", "gold/crop_2"} & set(forced)
    shutil.copytree(finished.folder / "raw", moved.folder / "raw", copy_function=shutil.copy)  # new dates
    assert not moved.planned()


def test_a_change_that_needs_the_absent_data_stops_the_run_and_is_named(moved):
    before = checksum(moved.gold)
    shutil.rmtree(moved.folder / "raw/frames")
    dark = moved.folder / "raw/dark.tif"
    tifffile.imwrite(dark, tifffile.imread(dark) + 1)
    moved.sample["measured"]["scans"][0]["skip_frames"] = [3]
    moved.sample["measured"]["scans"].pop()
    message = moved.run(fails=True).splitlines()[-1]
    assert "frames does not exist" in message and "a change to dark, scan.skip_frames." in message
    moved.config["samples"]["new"] = moved.sample
    assert "new.measured.frames" in moved.run(fails=True)
    assert checksum(moved.gold) == before


def test_a_partial_rerun_leaves_nothing_old_beside_the_new_result(moved):
    old = {name: checksum(moved.gold / name) for name in SHOWN}
    moved.sample["twin"] = True
    moved.run("reconstruct")
    assert not [path for name in SHOWN for path in moved.gold.glob(f"{name}/*")]
    assert not any((moved.gold / name).is_file() for name in SHOWN)
    assert {name: checksum(moved.gold / "outdated" / name) for name in SHOWN} == old
    moved.run("results/gold/summary.json")
    assert {path.name for path in (moved.gold / "outdated").iterdir()} == SHOWN - {"summary.json"}


def test_a_second_config_may_use_a_result_but_not_replace_it(moved):
    def second(*arguments, **options):
        (moved.folder / "second.yaml").write_text(yaml.safe_dump(moved.config))
        return moved.run(*arguments, command=("mrbcdi", "run", "second.yaml"), **options)

    before = checksum(moved.gold)
    assert "Nothing to be done" in second()
    moved.config["seed"] = 1
    assert "results/gold was made by config.yaml, and second.yaml would" in second(fails=True)
    assert "the built-in example would replace it" in moved.run(command=("mrbcdi", "run"), fails=True)
    assert checksum(moved.gold) == before
    (moved.gold / "made-by.json").unlink()
    assert "rule start" in second("--dry-run")
