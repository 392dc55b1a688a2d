import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mrbcdi
from mrbcdi.lattice import HC_KEV_NM


def example(folder):
    return subprocess.run([Path(sys.executable).with_name("mrbcdi"), "example", folder], capture_output=True)


def test_the_example_is_a_beamtime_whose_config_loads_and_is_never_overwritten(tmp_path):
    (tmp_path / "config.yaml").write_bytes(example(tmp_path / "beam time").stdout)
    assert b"is not empty" in example(tmp_path / "beam time").stderr
    scans = mrbcdi.load_scans(tmp_path / "config.yaml").scans
    assert len(scans) == 3
    for scan in scans:
        assert scan.wavelength_nm == pytest.approx(HC_KEV_NM / 9)
        np.testing.assert_allclose((scan.diffracted - scan.incident) / scan.wavelength_nm, scan.peak)
        np.testing.assert_allclose(scan.diffracted @ scan.steps[:, 1:], 0, atol=1e-8)  # pixels lie across it
