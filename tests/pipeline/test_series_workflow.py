"""The target `all` for a series, and its folders from a notebook."""

import json
import shutil

import h5py
import numpy as np
import pytest
import zarr

import mrbcdi


@pytest.fixture(scope="module")
def done(new_project):
    """The second state is the first's inverted image, so it shares the fits."""
    project = new_project()
    keys = {"size_nm": 130, "reflections": 3, "window": [20, 20, 20], "oversampling": 2.5}
    first = {"simulated": keys}
    project.config = {
        "search": {"starts": 1, "attempts": 1},
        "plan": [{"resolution": "coarse", "iterations": 40, "step_phase": 0.2}],
        "analysis": {"elastic_gpa": [190, 160, 42], "spacings": [[2, 0, 0]]},
        "report": {"dpi": 50},
        "samples": {"a": first, "b": first | {"twin": True}},
        "series": {"both": ["a", "b"]},
    }
    project.run("results/a/tables/scans.csv", "results/a/exports/reconstruction.h5")
    project.results = project.folder / "results"
    shutil.copytree(project.results / "a", project.results / "b")
    project.run("results/both/report.html")
    return project


def test_the_series_is_on_the_first_states_grid_and_in_its_hand(done):
    series, first = (
        zarr.open_group(done.results / path) for path in ("both/series.zarr", "a/reconstruction.zarr")
    )
    assert series.attrs["voxel_nm"] == first.attrs["voxel_nm"] and series.attrs["inverted"] == [False, True]
    for name in ("density", "displacement", "strain"):
        assert series[name].shape == (2, *first[name].shape)
        np.testing.assert_allclose(series[name][1], series[name][0], atol=0.02 * abs(first[name][...]).max())
    assert "Nothing changed" in (done.results / "both/report.html").read_text("utf-8")


def test_a_new_state_reruns_only_itself_and_the_comparison(done, monkeypatch):
    monkeypatch.setitem(done.config["samples"], "c", done.config["samples"]["a"])
    monkeypatch.setitem(done.config["series"], "both", ["a", "b", "c"])
    assert {job.split("/")[0] for job in done.planned("results/both/report.html")} == {"c", "both"}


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
