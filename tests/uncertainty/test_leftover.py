"""A cause of the residual is named only where the counts have it."""

import numpy as np
import pytest
from scipy import ndimage

from mrbcdi.data import Scan
from mrbcdi.uncertainty.leftover import CAUSES, leftover_of

SHAPE = (40, 44, 48)
FLAWS = {
    "pixel": lambda mu, rng: rng.normal(1, 0.1, SHAPE[1:]),
    "frame": lambda mu, rng: rng.normal(1, 0.1, (SHAPE[0], 1, 1)),
    "brightness": lambda mu, rng: 0.7 ** (mu / mu.max()),
    "speckle": lambda mu, rng: 1 + 0.7 * ndimage.gaussian_filter(rng.normal(size=SHAPE), 1),
    "none": lambda mu, rng: 1,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("flaw", FLAWS)
def test_the_cause_is_the_flaw_or_none(flaw, seed):
    rng, axes = np.random.default_rng(seed), [np.arange(n) - n / 2 for n in SHAPE]
    expected = (1e5 / (1 + sum(x**2 for x in np.ix_(*axes)) / 9) ** 2).astype(np.float32)
    counts = rng.poisson(expected * FLAWS[flaw](expected, rng)).astype(np.float32)
    scan = Scan(
        "1", *np.ones((3, 3)), np.eye(3), axes, counts, np.ones_like(counts), rng.random(SHAPE) < 0.05
    )
    left = leftover_of(scan, expected)
    assert left.cause == CAUSES.get(flaw)
    assert left.excess > 5e-4 if flaw != "none" else abs(left.excess) < 2e-5
