"""What a model leaves of a scan, against sums over the whole window."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from mrbcdi.config.simulated import Simulated
from mrbcdi.model.view import View
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.residual import residual


@pytest.mark.parametrize("axis", [0, 2])
def test_a_second_crystals_peak_is_found_and_left_out_of_the_misfit(axis):
    [scan] = simulate(Simulated(size_nm=160, window=(31, 35, 34), oversampling=3, reflections=1))[1].scans
    model, peak = scan.counts + 0.5, np.s_[-2:, 5:7, -2:]  # in the last speckles, which the window cuts short
    counts = np.random.default_rng(0).poisson(model).astype(np.float32)
    counts[peak] += 300
    view = View(
        replace(scan, counts=counts, rocking_axis=axis), 5.0, np.ones((32,) * 3, bool), torch.device("cpu")
    )
    assert view.used.shape == counts.shape and view.used[peak].all()

    found = residual(view, torch.tensor(model), find_aliens=True)
    assert found.masked[peak].all() and found.masked.mean() < 0.05
    rest = view.used & ~found.masked
    squares = (np.sqrt(model + 1) - np.sqrt(counts + 1))[rest] ** 2
    assert found.misfit == pytest.approx(squares.sum() / counts[rest].sum(), rel=1e-4)
    assert found.noise == pytest.approx(found.misfit, rel=0.03)
    assert found.frame_excess.sum() == pytest.approx(found.misfit - found.noise)
