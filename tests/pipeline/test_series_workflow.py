"""The target `all` for a series, and its folders from a notebook."""

import csv
import json
import re
import shutil

import h5py
import numpy as np
import pytest
import zarr

import mrbcdi


@pytest.fixture(scope="module")
def done(new_project):
    """The second state is the first's inverted image. At first a third lay between them, and failed."""
    project = new_project()
    keys = {"size_nm": 130, "reflections": 3, "window": [20, 20, 20], "oversampling": 2.5}
    first = {"simulated": keys}
    project.config = {
        "search": {"starts": 1, "attempts": 1},
        "plan": [{"resolution": "coarse", "iterations": 40, "step_phase": 0.2}],
        "analysis": {"elastic_gpa": [190, 160, 42], "spacings": [[2, 0, 0]]},
        "report": {"dpi": 50},
        "samples": {"a": first, "b": first | {"twin": True}, "broken": {"prepared": {"path": "broken.h5"}}},
        "series": {"both": {"states": ["a", "broken", "b"], "full_reports": False}},
    }
    project.config["series"]["both"]["axis"] = {"name": "<b>heat", "unit": "$", "values": [1, 2, 3]}
    project.folder.mkdir()
    (project.folder / "broken.h5").write_text("no scans")
    project.output, project.results = project.run(fails=True), project.folder / "results"
    shutil.copytree(project.results, project.folder.parent / "failed")
    del project.config["samples"]["broken"]
    project.config["series"]["both"] = {"states": ["a", "b"], "full_reports": False}
    project.run()
    return project


def rows(results):
    with (results / "samples.csv").open(encoding="utf-8-sig") as file:
        return {row["sample"]: row for row in csv.DictReader(file)}


def test_a_sample_that_fails_is_listed_with_its_cause_and_the_rest_are_compared(done):
    failed = done.folder.parent / "failed"
    listed, summary = rows(failed), json.loads((failed / "both/summary.json").read_bytes())
    assert listed["broken"]["status"] == "failed" and "broken.h5" in listed["broken"]["note"]
    own = json.loads((failed / "b/summary.json").read_bytes())
    assert float(listed["b"]["resolution_nm"]) == own["resolution_nm"]
    assert listed["b"]["shape_grade"] == own["trust"]["shape"]["grade"]
    assert [(each["state"], each["axis"]) for each in summary["states"]] == [("a", 1), ("b", 3)]
    assert (
        list(summary["failed"]) == ["broken"] and "<b>heat" not in (failed / "both/report.html").read_text()
    )
    assert len(re.findall(r"\[\d of 3\] [ab]: ", done.output)) == 2 and "[a " not in done.output


def test_the_next_run_replaces_what_the_failure_left(done):
    assert {name: row["report"] for name, row in rows(done.results).items()} == {
        "a": "a/report.html",
        "b": "both/report.html#b",
    }
    assert json.loads((done.results / "both/summary.json").read_bytes())["failed"] == {}
    assert not done.planned()


def test_the_series_is_on_the_first_states_grid_and_in_its_hand(done):
    series, first = (
        zarr.open_group(done.results / path) for path in ("both/series.zarr", "a/reconstruction.zarr")
    )
    assert series.attrs["voxel_nm"] == first.attrs["voxel_nm"] and series.attrs["inverted"] == [False, True]
    for name in ("density", "displacement", "strain"):
        assert series[name].shape == (2, *first[name].shape)
        np.testing.assert_allclose(series[name][1], series[name][0], atol=0.02 * abs(first[name][...]).max())
    states = json.loads((done.results / "both/summary.json").read_bytes())["states"]
    assert [(each["paired"], each["change_significant"]) for each in states] == [(True, False)] * 2


def test_a_new_state_reruns_only_itself_and_the_comparison(done, monkeypatch):
    monkeypatch.setitem(done.config["samples"], "c", done.config["samples"]["a"])
    monkeypatch.setitem(done.config["series"]["both"], "states", ["a", "b", "c"])
    jobs = set(done.planned())
    assert {job.split("/")[0] for job in jobs} == {"c", "both", ".logs"}
    assert "c/follow" in jobs and not {"c/start_1", "c/figures"} & jobs


def test_a_start_from_a_result_of_this_run_waits_for_it_and_cannot_be_its_own(done, monkeypatch):
    again = done.config["samples"]["a"] | {"start_from": "results/a", "search": {"starts": 2}}
    monkeypatch.setitem(done.config["samples"], "c", again)
    jobs = done.planned("reconstruct")
    assert "results/a/reconstruction.zarr" in jobs["c/earlier"]["input"]
    assert ["earlier" in jobs[f"c/start_{n}"]["input"] for n in (1, 2)] == [True, False]
    for start in ("results/a", "results/b"):  # b goes on from a
        monkeypatch.setitem(done.config["samples"], "a", again | {"start_from": start})
        assert "Give the sample a new name" in done.run("--dry-run", fails=True)


def test_a_notebook_gets_what_the_workflow_wrote(done):
    folder = done.results / "a"
    summary = json.loads((folder / "summary.json").read_bytes())
    assert [vars(shell) for shell in mrbcdi.measure_surface(folder).shells] == summary["shells"]
    stress = mrbcdi.measure_stress(folder, elastic_gpa=[190, 160, 42])
    assert stress.sd_mpa == summary["stress"]["sd_mpa"] > 0
    with h5py.File(folder / "exports/reconstruction.h5") as file:
        np.testing.assert_array_equal(file["stress"], stress.stress_mpa)
        assert np.nanmedian(file["spacing_2_0_0"]) == pytest.approx(0.2039, rel=5e-3)
    assert mrbcdi.compare_states({"a": folder, "b": done.results / "b"}).inverted == [False, True]


def test_error_bars_of_an_earlier_result_are_not_used(done, tmp_path):
    shutil.copytree(done.results / "a/stages", tmp_path / "stages")
    shutil.copytree(done.results / "b/reconstruction.zarr", tmp_path / "reconstruction.zarr")
    assert mrbcdi.measure_surface(tmp_path).shells[0].normal_strain_sd is None


def test_a_states_new_result_sets_the_series_aside(done, project):
    shutil.copytree(done.folder, project.folder)
    project.config = done.config | {"samples": dict.fromkeys("ab", done.config["samples"]["a"])}
    project.run("results/b/reconstruction.zarr")
    series = project.folder / "results/both"
    assert {path.name for path in series.iterdir() if path.is_file() or any(path.iterdir())} == {
        "logs",
        "made-by.json",
        "outdated",
    }
    assert (series / "outdated/report.html").read_bytes() == (done.results / "both/report.html").read_bytes()
    assert (project.folder / "results/a/summary.json").exists()
