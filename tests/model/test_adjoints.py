"""What a window records, and the warp's adjoint against differences."""

import numpy as np
import pytest
import torch

from mrbcdi.model.recording import Recording
from mrbcdi.model.warp import Shift, Warp


def test_a_factor_scales_what_was_added_before_it():
    two, three = torch.full((1, 1, 1), 2.0), torch.full((1, 1, 1), 3.0)
    assert Recording().plus(two).times(three).plus(two).of(torch.ones(1, 1, 1), (0, 1, 2)) == 11


@pytest.mark.parametrize(("orders", "stretched"), [(0, True), (1, False), (1, True), (3, False), (3, True)])
def test_the_warps_gradients_are_its_differences(orders, stretched):
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    warp = Warp(rng.random((5, 7, 4)) < 0.8, 1.0, torch.device("cpu"))
    warp.x, warp.matrices = warp.x.double(), [matrix.double() for matrix in warp.matrices]
    bend = (
        warp.bend(rng.normal(0, 0.1, (3, 3, 3)), np.ones((3, 1)))._replace(orders=orders) if orders else None
    )
    wave = torch.randn(5, 7, 4, dtype=torch.complex128, requires_grad=True)
    linear = (0.05 * torch.randn(3, 3, dtype=torch.float64)).requires_grad_() if stretched else None
    assert torch.autograd.gradcheck(lambda w, s: warp(w, Shift(s, bend)), (wave, linear), fast_mode=True)
