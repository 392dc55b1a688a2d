"""The public interface, as the manual shows it."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import nbformat
import numpy as np
import pytest
from exact import crystal_with, exact_result
from matplotlib import rc_context

import mrbcdi
from mrbcdi.data import voxel_centres
from mrbcdi.simulate.crystal import make_crystal

DOCS = Path(__file__).parents[1] / "docs"
MANUAL = "".join((DOCS / page).read_text("utf-8") for page in ("results.md", "python.md"))
SMALL = "{simulated: {window: [16, 16, 18], reflections: %d}}"


def test_the_manuals_examples_run_and_find_the_screw(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    with_xarray, notebook, for_a_paper = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    exec(notebook, {})
    verdict, line = capsys.readouterr().out.splitlines()
    assert verdict.startswith("Converged") and line == "screw [0.5 0.5 0. ]"
    assert Path("strain.png").read_bytes().startswith(b"\x89PNG")
    Path("results/gold").mkdir(parents=True)
    Path("gold.zarr").rename("results/gold/reconstruction.zarr")
    exec(with_xarray, {})
    with rc_context():
        exec(for_a_paper, {})
    assert Path("strain.pdf").exists()
    assert mrbcdi.open_result("results/gold").complete


def test_the_notebook_runs_from_raw_files_to_a_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    nbformat.validate(notebook := nbformat.read(DOCS / "notebook.ipynb", 4))
    with rc_context():
        exec("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"), names := {})
    found, true = names["found"], make_crystal(names["crystal"])
    assert "shape: good" in repr(found) and found.summary["trust"]["strain"]["grade"] == "good"
    volume = (true.depth(voxel_centres((60, 60, 60), 5).reshape(-1, 3)) > 0).sum() * 5**3
    assert found.summary["volume_nm3"] == pytest.approx(volume, rel=0.05)
    assert Path("strain.pdf").read_bytes().startswith(b"%PDF") and Path("gold.ply").exists()
    np.testing.assert_array_equal(mrbcdi.open_result("gold.zarr").density, found.result.density)
    series = mrbcdi.compare_states({"before": found, "after": found})
    assert series.changes[1].sd > 0 and not series.changes[1].significant


@pytest.mark.long
def test_a_notebook_finds_what_the_workflow_finds(project):
    project.run("--cores", "1")
    stored, made = (mrbcdi.analyse(project.folder / each) for each in ("results/tiny", "config.yaml"))
    assert made.summary["trust"] == stored.summary["trust"]
    for key in ("volume_nm3", "resolution_nm", "displacement_sd_pm", "strain_sd"):
        assert made.summary[key] == pytest.approx(stored.summary[key], rel=1e-3)


def test_opening_a_result_loads_nothing_heavy():
    code = (
        "import sys, mrbcdi; print('numpy' in sys.modules); mrbcdi.open_result; print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]


def test_a_file_with_several_samples_needs_a_name(tmp_path):
    (tmp_path / "c.yaml").write_text(f"samples: {{one: {SMALL % 1}, two: {SMALL % 2}}}")
    assert [scan.counts.shape for scan in mrbcdi.load_scans(tmp_path / "c.yaml", "two").scans] == [
        (16, 16, 18)
    ] * 2
    with pytest.raises(mrbcdi.MrbcdiError, match="one, two"):
        mrbcdi.load_scans(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("settings", "named"), [({"sed": 1}, "sed"), ({"solver": {"smoothness": -1}}, "smoothness")]
)
def test_a_bad_setting_is_named(settings, named):
    with pytest.raises(mrbcdi.MrbcdiError, match=named):
        mrbcdi.reconstruct(None, **settings)


def test_opening_a_failed_fit_warns(tmp_path):
    failed = replace(
        exact_result(crystal_with(), side=12, voxel_nm=40.0), converged=False, verdict="Not converged."
    )
    mrbcdi.save_result(tmp_path / "r.zarr", failed)
    with pytest.warns(UserWarning, match="Not converged"):
        mrbcdi.open_result(tmp_path / "r.zarr")
