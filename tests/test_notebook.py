"""The public interface, as the manual shows it."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from exact import crystal_with, exact_result

import mrbcdi

MANUAL = "".join(
    (Path(__file__).parents[1] / "docs" / page).read_text("utf-8") for page in ("results.md", "python.md")
)
SMALL = "{simulated: {window: [16, 16, 18], reflections: %d}}"


def test_the_manuals_examples_run_and_find_the_screw(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    with_xarray, notebook = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    exec(notebook, {})
    verdict, line = capsys.readouterr().out.splitlines()
    assert verdict.startswith("Converged") and line == "screw [0.5 0.5 0. ]"
    assert Path("strain.png").read_bytes().startswith(b"\x89PNG")
    Path("results/gold").mkdir(parents=True)
    Path("gold.zarr").rename("results/gold/reconstruction.zarr")
    exec(with_xarray, {})
    assert mrbcdi.open_result("results/gold").complete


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
