"""A measured sample in the workflow: the same result as the library, and exact reruns."""

import numpy as np
import pytest
import tifffile
import zarr
from beamtime import noisy, pattern, spec_scan, write_scan

from mrbcdi import load_scans, store
from mrbcdi.config.measured import Measured
from mrbcdi.data import Experiment
from mrbcdi.lattice import GOLD
from mrbcdi.prepare.orient import load_measured


def target(sample):
    return f"results/{sample}/stages/experiment.zarr"


def test_each_scan_is_cropped_by_its_own_job_which_reruns_only_for_its_own_changes(project):
    samples, counts = {}, noisy(pattern())
    for number in (5, 6):
        section = write_scan(project.folder / "raw", counts, number)
    section["scans"] = [{"number": 5, "hkl": [1, 1, 1]}, {"number": 6, "hkl": [1, 1, 1]}]
    samples["good"] = {"lattice": list(GOLD), "measured": section}
    samples["bad"] = {
        "lattice": list(GOLD),
        "measured": section | {"scans": [{"number": 9, "hkl": [1, 1, 1]}]},
    }
    project.config = {"samples": samples}
    output = project.run(target("good"), target("bad"), "--cores", "1", "--keep-going", fails=True)
    assert "has no scan 9; it holds 5-6" in output
    assert "Traceback" not in output

    stored, direct = (
        store.load(project.folder / target("good"), Experiment),
        load_measured(Measured(**section), GOLD),
    )
    assert stored.details == direct.details
    np.testing.assert_array_equal(stored.scans[1].counts, direct.scans[1].counts)
    inputs = zarr.open_group(project.folder / "results/good/stages/crops/5.zarr").attrs["provenance"][
        "inputs"
    ]
    assert sorted(name.rpartition("/")[2] for name in inputs) == ["au.spec, scan 5", "au_S0005"]

    with (project.folder / "raw" / "au.spec").open("a") as file:
        file.write(spec_scan(7))
    section["scans"][0]["hkl"] = [1, 1, -1]
    tifffile.imwrite(project.folder / "raw/frames/au_S0006/au_S0006_00002.tif", counts[3])
    assert set(project.planned(target("good"))) == {"good/crop_6", "good/orient"}


def test_a_notebook_loads_a_simulation_through_raw_files_and_is_told_so():
    simulated = {
        "size_nm": 150,
        "reflections": 2,
        "window": [24, 32, 32],
        "peak_counts": [1e3, 1e5],
        "raw": {},
    }
    scans = load_scans({"simulated": simulated})
    assert [scan.counts.max() for scan in scans.scans] == pytest.approx([1e3, 1e5], rel=0.35)
    assert scans.source == "measured" and "simulated" in scans.warnings[0]
