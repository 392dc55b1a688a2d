"""The slab-wise adjoints of what a window records and of the warp, against autograd and differences."""

from itertools import permutations

import numpy as np
import pytest
import torch

from mrbcdi.model.parts import pulling
from mrbcdi.model.recording import Recorder, Recording
from mrbcdi.model.warp import Shift, Warp

WINDOW = (6, 7, 8)
SLABS = [(slice(0, 2), slice(1, 6), slice(2, 6)), (slice(2, 6), slice(0, 6), slice(0, 6))]


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize(
    ("factor", "offset", "tented"),
    [
        ((6, 1, 1), (6, 2, 3), (1, 2)),
        ((1, 1, 8), (3, 2, 8), (0, 1)),
        (WINDOW, (1, 1, 1), ()),
        ((1, 7, 1), WINDOW, ()),
    ],
)
def test_a_recorders_slabs_have_the_gradients_of_the_whole(order, factor, offset, tented):
    torch.manual_seed(0)
    unknowns = intensity, factor, offset = [
        torch.rand(s, requires_grad=True) for s in (WINDOW, factor, offset)
    ]
    tents = {axis: torch.rand(WINDOW[axis], offset.shape[axis]) for axis in tented}
    full = [tents.get(axis, torch.eye(offset.shape[axis])) for axis in range(3)]
    pattern = (factor * intensity + torch.einsum("abc,ia,jb,kc->ijk", offset, *full)).permute(order)
    expected = torch.autograd.grad(sum(pattern[slab].square().sum() / 2 for slab in SLABS), unknowns)

    recorder, pulls = Recorder(Recording(factor, offset, tents), order), []
    for slab in SLABS:
        slope, more = recorder.slope(intensity.detach().permute(order)[slab], slab, lambda pattern: pattern)
        torch.testing.assert_close(slope, expected[0].permute(order)[slab])
        pulls += more
    torch.testing.assert_close(torch.autograd.grad(pulling(pulls), [factor, offset]), expected[1:])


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
