import numpy as np
import pytest
import torch

from mrbcdi.solve.restarts import are_phased, restarted, sum_for

G = np.array([(1, 1, 1), (1, 1, -1), (2, 0, 0), (2, 2, 0), (0, 2, -2)]) / 0.408


@pytest.mark.parametrize(("phased", "following"), [([0, 1, 2], [0, 1, 2, 3, 4]), ([0, 1], [0, 1, 3])])
def test_a_straggler_gets_the_true_phase_if_it_is_a_sum_of_phased_ones(phased, following):
    rng = np.random.default_rng(0)
    true = torch.polar(torch.tensor(1.0).double(), torch.tensor(G @ rng.normal(size=(3, 50))))
    known = np.isin(range(len(G)), phased)
    fresh = torch.tensor(rng.normal(size=true.shape))
    sums = [sum_for(vector, G, known) for vector in G]
    assert [row for row, weights in enumerate(sums) if weights is not None] == following
    phases = restarted(torch.where(torch.tensor(known)[:, None], true.angle(), 0), fresh, sums)
    for row in range(len(G)):
        expected = true[row] if row in following else torch.exp(1j * fresh[row])
        torch.testing.assert_close(torch.exp(1j * phases[row]), expected)


def test_a_reflection_far_behind_the_best_is_not_phased():
    assert are_phased(np.array([0.002, 0.01, 0.03])).tolist() == [True, True, False]
    assert not are_phased(np.array([0.1, 0.2])).any()


def test_a_reflection_stays_phased_however_well_the_best_is_fitted():
    assert all(are_phased(np.array([best, 0.02])).all() for best in (0.004, 0.001, 1e-5))
