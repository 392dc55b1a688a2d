"""From raw files through the solver, binned and unbinned."""

import numpy as np
import pytest

from mrbcdi import api
from mrbcdi.config.simulated import Simulated
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.raw import write_raw


@pytest.mark.long
def test_binned_and_unbinned_scans_give_the_same_crystal_at_the_same_size(tmp_path):
    known = Simulated(size_nm=200, reflections=1, window=(48, 48, 48), oversampling=5, phase_turns=0.1)
    sample = write_raw(tmp_path, known)
    points, step = make_crystal(known).points()
    for factors in ((1, 1, 1), (2, 2, 2)):
        result = api.reconstruct(api.load_scans(sample | {"crop": {"bin": factors}}), search={"starts": 1})
        body = np.argwhere(result.density > 0.5) * result.voxel_nm
        assert len(body) * result.voxel_nm**3 == pytest.approx(len(points) * step**3, rel=0.1)
        np.testing.assert_allclose(body.std(0), points.std(0), rtol=0.05)
